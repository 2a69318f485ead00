// Studies a case, or runs a study file, prints the findings and writes report.html.
//   node study.js PROTO_FOLDER HOST:PORT FILE...
import { writeFileSync } from "node:fs";
import { connect, upload } from "./gateway.js";

const [protoFolder, address, ...paths] = process.argv.slice(2);
const gateway = connect(protoFolder, address);

const { submission, notes } = await gateway.ask("ImportStudy", { upload: upload(paths) });
for (const note of notes) console.error("Note:", note);
const { job } = await gateway.ask("Submit", submission);
for await (const { progress } of gateway.stream("WatchJob", { job_id: job.id })) {
  if (progress.message) console.error(`${Math.round(100 * progress.fraction)}%`, progress.message);
}

const verdict = await gateway.result(job);
console.log(verdict.secure ? "Secure" : "Not secure");
for (const finding of verdict.findings) console.log(finding.message);

const pieces = [];
for await (const { html } of gateway.stream("RenderReport", { job_id: job.id })) pieces.push(html);
writeFileSync("report.html", Buffer.concat(pieces));
gateway.close();
