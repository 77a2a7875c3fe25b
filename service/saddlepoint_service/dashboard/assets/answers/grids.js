// Signals, pictures and matrices, before and after.

import { chart } from "../chart.js";
import { card, h } from "../dom.js";
import { number } from "../format.js";
import { extent, linear } from "../scales.js";
import { dense, shapeOf } from "./matrices.js";

const LONGEST_SIDE = 1024; // pixels; a larger grid is sampled
const [WRITTEN_ROWS, WRITTEN_COLUMNS] = [12, 7];
const [POSITIVE, NEGATIVE] = [
  [59, 110, 235],
  [226, 106, 30],
];

export const isPicture = (x) => Array.isArray(x?.[0]) && x.length > 1 && x[0].length > 1 && !(x[0][0]?.length > 4);

function range(grids) {
  const ends = grids.flatMap((rows) => rows.flatMap((row) => extent(row.flat()) ?? []));
  return extent(ends) ?? [0, 1];
}

/** `colour(value)` gives red, green, blue and opacity. */
function canvas(label, rows, colour) {
  const [height, width] = shapeOf(rows).map((size) => Math.min(size, LONGEST_SIDE));
  const image = new ImageData(width, height);
  for (let i = 0; i < height; i++) {
    const row = rows[Math.floor((i * rows.length) / height)];
    for (let j = 0; j < width; j++) {
      const value = row[Math.floor((j * row.length) / width)];
      if (value !== null) image.data.set(colour(value), 4 * (i * width + j));
    }
  }
  const shape = Math.min(Math.max(rows[0].length / rows.length, 1 / 3), 6);
  const style = { "--shape": shape, "image-rendering": Math.max(width, height) < 400 ? "pixelated" : "auto" };
  const node = h("canvas", { width, height, role: "img", "aria-label": label, style });
  node.getContext("2d").putImageData(image, 0, 0);
  return node;
}

const figure = (caption, content) => h("figure", h("figcaption", h("h3", caption)), content);

/** Matrices in the same colours, each `[caption, rows]`. A small one is written out. */
export function maps(grids) {
  const [low, high] = range(grids.map(([, rows]) => rows));
  const largest = Math.max(-low, high) || 1;
  const shade = (value) => [...(value < 0 ? NEGATIVE : POSITIVE), (255 * Math.abs(value)) / largest];
  const cell = (value) => {
    const [r, g, b, opacity] = shade(value ?? 0);
    const rounded = value !== null && Math.abs(value) < 1e-5 * largest ? 0 : value;
    return h(
      "td",
      { title: value, style: { background: `rgb(${r} ${g} ${b} / ${opacity / 500})` } },
      number(rounded, 3),
    );
  };
  const draw = ([caption, given]) => {
    const rows = Array.isArray(given[0][0]) ? given.map((row) => row.flat()) : given;
    if (rows.length > WRITTEN_ROWS || rows[0].length > WRITTEN_COLUMNS) return canvas(caption, rows, shade);
    const lines = rows.map((row) => h("tr", row.map(cell)));
    return h("div.scroll", h("table.matrix", { "aria-label": caption }, h("tbody", lines)));
  };
  const [m, n] = shapeOf(grids[0][1]);
  const key = `${m} × ${n}, from ${number(low, 3)} to ${number(high, 3)}. Blue is positive and orange negative.`;
  return [
    h(
      "div.grids",
      grids.map((grid) => figure(grid[0], draw(grid))),
    ),
    h("p.quiet", key),
  ];
}

function pictures(grids) {
  // Noise takes a picture a little outside 0 to 1. Data on another scale are stretched to fit.
  const [least, largest] = range(grids.map(([, rows]) => rows));
  const [low, high] = least > -1 && largest < 2 && largest > 0.1 ? [0, 1] : [least, largest];
  const level = (value) => (255 * (value - low)) / (high - low || 1);
  const colour = (pixel) => {
    const levels = Array.isArray(pixel) ? pixel.map(level) : [level(pixel)];
    const [red, green, blue] = levels.length < 3 ? Array(3).fill(levels[0]) : levels;
    return [red, green, blue, levels.length % 2 ? 255 : levels.at(-1)];
  };
  return h(
    "div.grids",
    grids.map(([caption, rows]) => figure(caption, canvas(caption, rows, colour))),
  );
}

function masked(data, mask) {
  if (!Array.isArray(mask)) return mask === 0 ? null : data;
  return data.map((entry, i) => masked(entry, mask[i]));
}

export function denoising({ x }, { data, mask }, signal) {
  if (!x) return null;
  const before = masked(data, mask);
  if (isPicture(x)) return card("Picture", pictures(Object.entries({ Before: before, After: x })));
  if (x[0]?.[0]?.length) return null;
  const xs = [...x.flat().keys()];
  const series = [
    { xs, ys: before.flat(), label: "before", colour: null },
    { xs, ys: x.flat(), label: "after", colour: 0 },
  ];
  const axes = { xScale: linear, yScale: linear, xLabel: "position", whole: true };
  return card("Signal", chart("Before and after", signal, { height: 300, digits: 6 }).show({ ...axes, series }));
}

export function completion({ x, rank }, { observed }) {
  if (!x) return null;
  return card("Matrix", maps(Object.entries({ Observed: dense(observed, null), [`Completed, of rank ${rank}`]: x })));
}

export function decomposition({ low_rank, sparse, rank }, { data }) {
  if (!low_rank) return null;
  const parts = { ...(data && { Data: dense(data, 0) }), [`Part of rank ${rank}`]: low_rank, "Sparse part": sparse };
  return card("Decomposition", maps(Object.entries(parts)));
}
