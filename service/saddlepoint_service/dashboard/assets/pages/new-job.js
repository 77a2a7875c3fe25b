// A new job, from an example, from the form as it was left, or from an earlier job.

import { dense } from "../answers/matrices.js";
import { blob, jobPath, json, poll } from "../api.js";
import { Composer } from "../compose/composer.js";
import { MOST_EDITED_BYTES } from "../compose/files.js";
import { layOut } from "../compose/json-text.js";
import { fill, h, heading } from "../dom.js";

const MOST_DENSE_ENTRIES = 900;

let draft = null; // kept for as long as the dashboard stays open
export const forgetDraft = () => (draft = null);

/** These kinds store every matrix by columns, and a small one is easier to edit by rows. */
function editable(problem) {
  for (const name of ["qp", "conic"].includes(problem.kind) ? ["P", "A"] : []) {
    const [m, n] = problem[name]?.shape ?? [0, 0];
    if (m && m * n <= MOST_DENSE_ENTRIES) problem[name] = dense(problem[name], 0);
  }
  return layOut(problem);
}

/** An earlier job's problem and options. */
async function earlier(id, signal) {
  const [job, options, problem] = await Promise.all([
    json(jobPath(id), { signal }),
    json(jobPath(id, "/options"), { signal }),
    blob(jobPath(id, "/problem"), { signal }),
  ]);
  const name = job.name?.replace(/(^| · )(rho \S+|auto|admm|\w*multipliers|penalty|dual_ascent|sparsa)$/, "");
  if (problem.size <= MOST_EDITED_BYTES) return { name, options, text: editable(JSON.parse(await problem.text())) };
  return { name, options, text: "", attached: { label: `The problem of job ${id}`, json: problem, kind: job.kind } };
}

export async function newJobPage(root, { query, signal, named }) {
  named("New job");
  fill(root, h("div.page-head", heading("New job")));
  const from = query.get("from");
  let kinds, components, given;
  await poll(async () => {
    const wanted = [json("v1/kinds", { signal }), json("openapi.json", { signal }), from && earlier(from, signal)];
    [{ kinds }, { components }, given] = await Promise.all(wanted);
    return null;
  }, signal);

  const composer = new Composer(kinds, components.schemas, signal);
  composer.state = given ? { ...given, plan: query.get("compare") } : (draft ?? { text: layOut(kinds[0].example) });
  if (given) history.replaceState(null, "", "#/new"); // so that Back from the new job finds the form as it was left
  signal.addEventListener("abort", () => (draft = composer.state));
  const guard = (event) => composer.editor.text !== composer.pristine && event.preventDefault();
  addEventListener("beforeunload", guard, { signal });
  root.append(composer.node);
}
