// From values to places on an axis, with ticks at round numbers.

import { number } from "./format.js";

const LARGEST = 1e300; // beyond it a difference could overflow

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [Math.max(low, -LARGEST), Math.min(high, LARGEST)] : null;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

/** `at` gives a value's place from 0 to 1. What lies outside, such as 0 on a log scale, is drawn on the edge. */
function scale(warp, low, high, ticks, text = (value) => number(value, 3)) {
  const at = (value) => Math.min(Math.max((warp(value) - low) / (high - low), 0), 1);
  return { at, ticks: ticks.map((value) => ({ place: at(value), text: text(value) })) };
}

export function linear(values, { most, whole, tight }) {
  let [low, high] = extent(values) ?? [0, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  if (high - low <= Math.max(1e-7 * size, 1e-200)) {
    const room = whole || size < 1e-190 ? 1 : size / 10;
    [low, high] = [low - room, high + room];
  }
  const rough = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough * (1 - 1e-9)), whole ? 1 : 0);
  if (!tight) [low, high] = [Math.floor(low / step) * step, Math.ceil(high / step) * step];
  const digits = Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1;
  const text = (value) => number(value, Math.max(digits, 2));
  return scale(Number, low, high, multiples(step, low, high), text);
}

export function log(values, { most, tight }) {
  const positive = values.filter((value) => value > 0);
  let [low, high] = (extent(positive) ?? [1, 1]).map(Math.log10);
  const hasZero = !tight && values.includes(0); // it gets the bottom edge, with a tick of its own
  if (hasZero) low -= 1;
  if (high === low) [low, high] = [low - 1, high + 1];
  if (!tight || high - low < 1) [low, high] = [Math.floor(low), Math.ceil(high)];
  const step = Math.ceil((high - low) / most);
  const ticks = multiples(step, hasZero ? low + step / 2 : low, high).map((power) => Number(`1e${power}`));
  if (hasZero) ticks.push(0);
  const text = (value) => (value && (low < -3 || high > 4) ? value.toExponential(0).replace("+", "") : number(value));
  return scale((value) => Math.log10(Math.max(value, 0)), low, high, ticks, text);
}

/** Linear, unless the values dwarf the last of them: then logarithmic on both sides of zero. */
export function fitting(values, options) {
  const [least, largest] = extent(values) ?? [0, 0];
  const last = Math.abs(values.findLast(Number.isFinite) ?? 0);
  const unit = Math.ceil(Math.log10(Math.max(last, 1)));
  if (Math.max(-least, largest) < 10 ** (unit + 3)) return linear(values, options);
  const warp = (value) => Math.sign(value) * Math.log10(1 + Math.abs(value) / 10 ** (unit - 1));
  const [low, high] = [Math.min(warp(least), 0), Math.max(warp(largest), 0)];
  const powers = multiples(Math.ceil((high - low) / options.most), low, high);
  const ticks = powers.map((power) => Math.sign(power) * Number(`1e${Math.abs(power) + unit - 1}`));
  return scale(warp, low, high, ticks);
}
