// A gateway, from nothing of Gridward's but its .proto files.
import { readFileSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

export function connect(protoFolder, address) {
  const files = readdirSync(join(protoFolder, "gridward/v1"))
    .filter((name) => name.endsWith(".proto"))
    .map((name) => `gridward/v1/${name}`);
  const load = (defaults) =>
    protoLoader.loadSync(files, { includeDirs: [protoFolder], keepCase: true, enums: String, defaults });
  // Parts are decoded without defaults, which would overwrite what an earlier part had set.
  const [types, sparseTypes] = [load(true), load(false)];
  const { GatewayService } = grpc.loadPackageDefinition(types).gridward.v1;
  const stub = new GatewayService(address, grpc.credentials.createInsecure());
  const headers = new grpc.Metadata();
  if (process.env.GRIDWARD_TOKEN) headers.set("authorization", `Bearer ${process.env.GRIDWARD_TOKEN}`);

  const ask = (rpc, request) => promisify(stub[rpc].bind(stub))(request, headers);
  const stream = (rpc, request) => stub[rpc](request, headers);

  // A job's request and result travel as Any: a type's name, and that type's bytes.
  const pack = (type, fields) => ({
    type_url: `type.googleapis.com/gridward.v1.${type}`,
    value: types[`gridward.v1.${type}`].serialize(fields),
  });

  async function result(job) {
    const whole = {};
    let type;
    for await (const { part } of stream("GetResult", { job_id: job.id })) {
      type = part.type_url.split("/").pop();
      merge(whole, sparseTypes[type].deserialize(part.value));
    }
    return types[type].deserialize(types[type].serialize(whole));
  }

  return { ask, stream, pack, result, close: () => stub.close() };
}

export function upload(paths) {
  return { files: paths.map((path) => ({ name: basename(path), content: readFileSync(path) })) };
}

// Protobuf's own merge, except that a Series gains rows: its columns of the same name are joined.
function merge(whole, part) {
  for (const [field, value] of Object.entries(part)) {
    const known = whole[field];
    if (known === undefined || typeof value !== "object" || Buffer.isBuffer(value)) {
      whole[field] = value;
    } else if (field === "columns" && typeof value[0] === "object") {
      const byName = new Map(known.map((column) => [column.name, column]));
      for (const column of value) {
        if (byName.has(column.name)) merge(byName.get(column.name), column);
        else known.push(column);
      }
    } else if (Array.isArray(value)) {
      for (const row of value) known.push(row);
    } else {
      merge(known, value);
    }
  }
}
