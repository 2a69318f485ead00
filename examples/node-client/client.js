// Queues a power flow on a gateway and prints the voltages, using only Gridward's .proto files.
//   node client.js PROTO_FOLDER HOST:PORT
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const [protoFolder, address] = process.argv.slice(2);
const definitions = protoLoader.loadSync(
  ["gridward/v1/gateway.proto", "gridward/v1/powerflow.proto"],
  { includeDirs: [protoFolder], keepCase: true, defaults: true, enums: String },
);
const { GatewayService } = grpc.loadPackageDefinition(definitions).gridward.v1;
const gateway = new GatewayService(address, grpc.credentials.createInsecure());
const headers = new grpc.Metadata();
if (process.env.GRIDWARD_TOKEN) headers.set("authorization", `Bearer ${process.env.GRIDWARD_TOKEN}`);

const network = {
  base_mva: 100,
  buses: [{ id: "plant" }, { id: "town" }],
  lines: [{ from_bus: "plant", to_bus: "town", x_pu: 0.1 }],
  sources: [{ bus: "plant", vm_pu: 1 }],
  loads: [{ bus: "town", p_mw: 400 }],
};

// A job's request and result travel as Any: a type's name, and that type's bytes.
const request = {
  type_url: "type.googleapis.com/gridward.v1.PowerflowRequest",
  value: definitions["gridward.v1.PowerflowRequest"].serialize({ network }),
};
const { job } = await promisify(gateway.Submit.bind(gateway))({ request }, headers);

// Protobuf merges messages whose bytes are joined, so the parts decode as one result.
const parts = [];
for await (const { part } of gateway.GetResult({ job_id: job.id }, headers)) parts.push(part.value);
const result = definitions["gridward.v1.PowerflowResult"].deserialize(Buffer.concat(parts));

for (const bus of result.buses) console.log(bus.id, bus.vm_pu.toFixed(6));
gateway.close();
