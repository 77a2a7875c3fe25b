// Programs with named variables and constraints: their values, their multipliers, and what cannot hold together.

import { card, h } from "../dom.js";
import { number } from "../format.js";
import { listing, numbers, words } from "./listing.js";
import { eachEntry } from "./matrices.js";

const MOST_TERMS = 12;
const MOST_LETTERS = 300;
const SIGNS = "A multiplier is positive at an upper bound and negative at a lower one.";

const shortened = (text) => (text.length > MOST_LETTERS ? `${text.slice(0, MOST_LETTERS)} …` : text);
const formulas = (title, text) => words(title, (i) => shortened(text(i)), ".formula");

function between(lower, middle, upper) {
  if (lower == null) return upper == null ? "" : `${middle} ≤ ${number(upper)}`;
  if (upper == null) return `${middle} ≥ ${number(lower)}`;
  return lower === upper ? `${middle} = ${number(upper)}` : `${number(lower)} ≤ ${middle} ≤ ${number(upper)}`;
}

/** A column with the bounds, which says so when the value is at one of them. */
function bounds(values, lower, upper) {
  const isAt = (value, bound) => bound != null && Math.abs(value - bound) <= 1e-6 * (1 + Math.abs(bound));
  return words("Bounds", (i) => {
    const side = lower[i] !== upper[i] && (isAt(values[i], lower[i]) ? "lower" : isAt(values[i], upper[i]) && "upper");
    const isRange = lower[i] != null && upper[i] != null && lower[i] !== upper[i];
    const text = isRange ? `${number(lower[i])} to ${number(upper[i])}` : between(lower[i], "", upper[i]).trim();
    return [text || "free", side && h("span.badge.plain", `at ${side}`)];
  });
}

/** Each entry is `[name, formula]`. */
function conflictCard(explanation, entries) {
  const column = formulas("Requires", (i) => entries[i][1]);
  const list = listing("Conflict", entries.length, (i) => entries[i][0], [column]);
  return card("Conflicting constraints", h("p.quiet", explanation), list);
}

/** The left-hand sides of the chosen rows of A, as text. */
function sums(A, chosen, variable) {
  const terms = new Map(chosen.map((i) => [i, []]));
  eachEntry(A, (i, j, value) => value && terms.get(i)?.push([value, j]));
  const term = ([value, j]) => {
    const factor = Math.abs(value) === 1 ? "" : `${number(Math.abs(value))} `;
    return `${value < 0 ? "−" : "+"} ${factor}${variable(j)}`;
  };
  return [...terms.values()].map((row) => {
    const more = row.length > MOST_TERMS ? ` + ${row.length - MOST_TERMS} more terms` : "";
    return row.slice(0, MOST_TERMS).map(term).join(" ").replace(/^\+ /, "").replace(/^− /, "−") + more || "0";
  });
}

export function qp({ x, y, z, conflict, certificate }, problem) {
  const entries = (field, length) => (Array.isArray(field) ? field : Array(length).fill(field ?? null));
  const { A = [], q } = problem;
  const [m, n] = [A.shape?.[0] ?? A.length, q.length];
  const [l, u, lb, ub] = [entries(problem.l, m), entries(problem.u, m), entries(problem.lb, n), entries(problem.ub, n)];
  const variable = (j) => problem.variable_names?.[j] ?? `x[${j}]`;
  const row = (i) => problem.row_names?.[i] ?? `row ${i}`;

  if (conflict) {
    // The certificate's sign tells which side of a range takes part.
    const side = (low, text, high, sign) =>
      low === high ? between(low, text, high) : between(sign > 0 ? null : low, text, sign < 0 ? null : high);
    const left = sums(A, conflict.rows, variable);
    return conflictCard(
      "No point meets all of these. Relax or remove one of them; the model may hold further conflicts.",
      [
        ...conflict.rows.map((i, k) => [row(i), side(l[i], left[k], u[i], certificate?.y[i])]),
        ...conflict.bounds.map((j) => [`bound on ${variable(j)}`, side(lb[j], variable(j), ub[j], certificate?.z[j])]),
      ],
    );
  }
  if (!x || !y || !z) return null;
  const values = numbers("Value", x, { bars: true });
  if (certificate?.x) {
    const columns = [numbers("Direction", certificate.x, { bars: true }), numbers("From", x), bounds(x, lb, ub)];
    const explanation = "Along this direction the objective improves for ever. A bound or a constraint may be missing.";
    return card(
      "Unbounded direction",
      h("p.quiet", explanation),
      listing("Direction", n, variable, columns, certificate.x),
    );
  }
  const Ax = Array(m).fill(0);
  eachEntry(A, (i, j, value) => (Ax[i] += value * x[j]));
  const rows = [numbers("Value", Ax), bounds(Ax, l, u), numbers("Multiplier", y)];
  return h(
    "div.cards",
    card("Variables", listing("Variables", n, variable, [values, bounds(x, lb, ub), numbers("Multiplier", z)], x)),
    m > 0 && card("Constraints", listing("Constraints", m, row, rows, y), h("p.quiet", SIGNS)),
  );
}

export function nlp({ variables, multipliers, conflict }, problem) {
  if (!variables) return null;
  const [names, x] = [Object.keys(variables), Object.values(variables)];
  const [lower, upper] = ["lower", "upper"].map((side) => names.map((name) => problem.variables[name][side] ?? null));
  const [rows, y] = [Object.keys(multipliers ?? {}), Object.values(multipliers ?? {})];
  const columns = [numbers("Value", x, { bars: true }), bounds(x, lower, upper)];
  const values = card(
    "Variables",
    listing("Variables", x.length, (j) => names[j], columns, x),
  );

  if (conflict) {
    const box = (name) => between(problem.variables[name].lower, name, problem.variables[name].upper);
    const explanation = "No point near the one below meets all of these, the worst first. Another start may find one.";
    const entries = [
      ...conflict.row_names.map((name) => [name, problem.constraints[name]]),
      ...conflict.variable_names.map((name) => [`bound on ${name}`, box(name)]),
    ];
    return [conflictCard(explanation, entries), values];
  }
  const constraints = [formulas("Requires", (i) => problem.constraints[rows[i]]), numbers("Multiplier", y)];
  const list = listing("Constraints", rows.length, (i) => rows[i], constraints, y);
  return h("div.cards", values, rows.length > 0 && card("Constraints", list, h("p.quiet", SIGNS)));
}
