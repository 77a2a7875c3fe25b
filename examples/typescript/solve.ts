// A client whose types are generated from the service's schema: `npm install && npm run build && npm start`.

import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

const key = process.env.SADDLEPOINT_API_KEY;
const client = createClient<paths>({
  baseUrl: process.env.SADDLEPOINT_URL ?? "http://localhost:8000",
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});

// How many chairs and tables to make, with 400 boards and 450 hours. A misspelt field does not compile.
const problem: components["schemas"]["Problem"] = {
  kind: "qp",
  sense: "max",
  q: [45, 80],
  A: [
    [5, 20],
    [10, 15],
  ],
  u: [400, 450],
  lb: 0,
};

const query = { wait: 30 };
let { data: job, error } = await client.POST("/v1/jobs", { params: { query }, body: { name: "workshop", problem } });
while (job && !job.finished_at) {
  ({ data: job, error } = await client.GET("/v1/jobs/{id}", { params: { path: { id: job.id }, query } }));
}
if (!job) throw new Error(error?.detail);
if (job.result?.status !== "optimal") throw new Error(job.error ?? job.result?.message ?? job.state);

const [chairs, tables] = job.result.x as number[]; // the vectors differ from kind to kind, so the schema leaves them open
console.log(`profit = ${job.result.objective}\nchairs = ${chairs}\ntables = ${tables}`);
