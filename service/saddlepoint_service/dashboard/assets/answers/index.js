// A result in the form that suits its kind. A kind with no view of its own gets its vectors as tables and maps.

import { blob, jobPath } from "../api.js";
import { action, button, fill, h, note } from "../dom.js";
import { completion, decomposition, denoising } from "./grids.js";
import { nlp, qp } from "./programs.js";
import { everyVector, lassoPath } from "./vectors.js";

const LARGE_BYTES = 30e6;

// These show the result beside the problem's names, bounds or data.
const WITH_PROBLEM = { qp, nlp, total_variation: denoising, matrix_completion: completion, robust_pca: decomposition };

export function answer({ id, kind, result }, signal) {
  const node = h("div.answer");
  const view = WITH_PROBLEM[kind];
  if (!view) return fill(node, result.path?.length > 0 && lassoPath(result.path, signal), everyVector(result, signal));

  function withoutProblem(reason) {
    const alerts = h("div", { role: "alert" });
    const fetchIt = action(alerts, () => load(Infinity));
    fill(node, note("plain", reason, " ", button("Load the problem", fetchIt)), alerts, everyVector(result, signal));
  }

  async function load(most) {
    const file = await blob(jobPath(id, "/problem"), { most, signal });
    if (!file) return withoutProblem("The problem is large, so the answer is shown without its names and data.");
    const cards = view(result, JSON.parse(await file.text()), signal);
    fill(node, cards ?? everyVector(result, signal));
  }

  load(LARGE_BYTES).catch((error) => signal.aborted || withoutProblem(error.message));
  return node;
}
