// Submit a job, print its history as it grows, and read the answer. It needs Node.js 20 or later, and no packages.

import { randomUUID } from "node:crypto";

const url = process.env.SADDLEPOINT_URL ?? "http://localhost:8000";
const key = process.env.SADDLEPOINT_API_KEY;

async function call(path, options = {}) {
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  const reply = await fetch(url + path, { ...options, headers });
  const body = await reply.json();
  if (!reply.ok) throw new Error(`${reply.status}: ${body.detail}`);
  return body;
}

// How many chairs and tables to make, with 400 boards and 450 hours.
const problem = {
  kind: "qp",
  sense: "max",
  variable_names: ["chairs", "tables"],
  q: [45, 80],
  A: [
    [5, 20],
    [10, 15],
  ],
  u: [400, 450],
  lb: 0,
};

// If the reply is lost, the same request with the same Idempotency-Key gives the same job and not a second one.
let job = await call("/v1/jobs", {
  method: "POST",
  headers: { "Content-Type": "application/json", "Idempotency-Key": randomUUID() },
  body: JSON.stringify({ name: "workshop", problem }),
});

let after = 0;
do {
  job = await call(`/v1/jobs/${job.id}?wait=1`); // held until the job ends, for a second at most
  for (const row of (await call(`/v1/jobs/${job.id}/history?after=${after}`)).history) {
    console.log(`iteration ${row.iteration}: objective ${row.objective}`);
    after = row.sequence;
  }
} while (!job.finished_at);

if (job.result?.status !== "optimal") throw new Error(job.error ?? job.result?.message ?? job.state);
console.log(`profit = ${job.result.objective}`);
problem.variable_names.forEach((name, j) => console.log(`${name} = ${job.result.x[j]}`));
