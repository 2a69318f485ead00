// Simulates a fault of 100 ms at a bus, and prints every channel as CSV. The result has many parts.
//   node simulate.js PROTO_FOLDER HOST:PORT BUS UNTIL_S FILE...
import { connect, upload } from "./gateway.js";

const [protoFolder, address, bus, until, ...paths] = process.argv.slice(2);
const gateway = connect(protoFolder, address);

const { network_id } = await gateway.ask("ImportCase", { upload: upload(paths) });
const faults = [{ bus, on_s: 1, off_s: 1.1 }];
const scenario = { until_s: Number(until), step_s: 0.001, sample_s: 0.001, faults };
const request = gateway.pack("SimulateRequest", { scenario });
const { job } = await gateway.ask("Submit", { request, network_id });

const { columns } = (await gateway.result(job)).series;
const rows = columns[0].values.map((_, row) => columns.map((column) => column.values[row]));
console.log([columns.map((column) => JSON.stringify(column.name)), ...rows].join("\n"));
gateway.close();
