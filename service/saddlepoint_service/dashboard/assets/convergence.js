// The curves of one run, or of several on the same axes.

import { chart } from "./chart.js";
import { h, segments } from "./dom.js";
import { fitting, linear, log } from "./scales.js";

const MOST_MARKS = 40;

/** Each chart: its title, its scale, and its measures with their labels and the colours that they have in one run. */
const OBJECTIVE = ["Objective", fitting, [["objective", "objective", 2]]];
const RHO = ["Penalty rho", log, [["rho", "rho", 3]]];
const PRIMAL = ["primal_residual", "primal", 0];
const DUAL = ["dual_residual", "dual", 1];
const ALONE = [["Residuals", log, [PRIMAL, DUAL]], OBJECTIVE, RHO];
const TOGETHER = [["Primal residual", log, [PRIMAL]], ["Dual residual", log, [DUAL]], OBJECTIVE, RHO];

function changesOfMethod(rows, along) {
  const changes = rows.filter((row, i) => i && row.method !== rows[i - 1].method);
  return changes.slice(0, MOST_MARKS).map((row) => ({ x: row[along], text: `→ ${row.method}` }));
}

/** `show` takes runs, each `{ rows, label }`. */
export function convergence(signal, { together = false } = {}) {
  const plans = together ? TOGETHER : ALONE;
  const height = (k) => (together ? 240 : k ? 165 : 370);
  const charts = plans.map((plan, k) =>
    chart(plan[0], signal, { height: height(k), digits: plan === OBJECTIVE ? 8 : 3 }),
  );
  const view = { along: "iteration", spacing: "linear" };
  let runs = [];

  function draw() {
    const { along, spacing } = view;
    const axis = { xScale: { linear, log }[spacing], xLabel: along, whole: along === "iteration" };
    const marks = together ? [] : runs.flatMap(({ rows }) => changesOfMethod(rows, along));
    plans.forEach(([, yScale, measures], k) => {
      const series = runs.flatMap(({ rows, label }, run) =>
        measures.map(([field, name, colour]) => ({
          xs: rows.map((row) => row[along]),
          ys: rows.map((row) => row[field]),
          label: together ? label : name,
          colour: together ? run : colour,
        })),
      );
      charts[k].show({ ...axis, yScale, series, marks });
    });
  }

  function choice(label, field, choices) {
    return segments(label, choices, view[field], (value) => {
      view[field] = value;
      draw();
    });
  }
  const controls = h(
    "div.toolbar",
    choice("Horizontal axis", "along", { iteration: "iterations", seconds: "seconds" }),
    choice("Its spacing", "spacing", { linear: "linear", log: "log" }),
  );
  const figures = charts.map((each) => each.node);
  return {
    node: h(
      "section.card",
      h("div.toolbar", h("h2", "Convergence"), controls),
      h(`div.charts.${together ? "four" : "three"}`, figures),
    ),
    show(given) {
      runs = given;
      draw();
    },
  };
}
