// Queues a power flow of a network that is built in code, and prints the voltages.
//   node client.js PROTO_FOLDER HOST:PORT
import { connect } from "./gateway.js";

const gateway = connect(...process.argv.slice(2));
const network = {
  base_mva: 100,
  buses: [{ id: "plant" }, { id: "town" }],
  lines: [{ from_bus: "plant", to_bus: "town", x_pu: 0.1 }],
  sources: [{ bus: "plant", vm_pu: 1 }],
  loads: [{ bus: "town", p_mw: 400 }],
};

const { job } = await gateway.ask("Submit", { request: gateway.pack("PowerflowRequest", { network }) });
for (const bus of (await gateway.result(job)).buses) console.log(bus.id, bus.vm_pu.toFixed(6));
gateway.close();
