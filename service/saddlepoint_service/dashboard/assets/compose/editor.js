// A textarea over a coloured copy of its text, which also carries the line numbers and the marks of errors.

import { fill, h } from "../dom.js";
import { tokens } from "./json-text.js";

const MOST_COLOURED = 20_000; // characters; above it the copy would slow the typing down

/** Stretches of text that look alike, none of them across a line's end. */
function* stretches(text, marks) {
  const colours = new Map([[0, ""]]);
  for (const { type, start, end, isValue } of tokens(text)) {
    if (isValue) colours.set(start, /^\s*:/.test(text.slice(end, end + 9)) ? "key" : type).set(end, "");
  }
  const breaks = [...text.matchAll(/\n/g)].flatMap(({ index }) => [index, index + 1]);
  const edges = marks.flatMap(({ start, end }) => [start, end]);
  const cuts = [...new Set([...colours.keys(), ...breaks, ...edges, text.length])].sort((a, b) => a - b);
  let colour = "";
  for (const [k, start] of cuts.slice(0, -1).entries()) {
    colour = colours.get(start) ?? colour;
    const isMarked = marks.some((mark) => mark.start <= start && start < mark.end);
    yield { text: text.slice(start, cuts[k + 1]), colour, isMarked };
  }
}

export function editor(label, onchange) {
  const plain = { spellcheck: "false", autocapitalize: "off", autocomplete: "off" };
  const area = h("textarea", { "aria-label": label, "aria-describedby": "verdict", ...plain });
  const copy = h("div.copy", { "aria-hidden": "true" });
  const node = h("div.editor", h("div", copy, area));

  function mark(marks) {
    const isColoured = area.value.length <= MOST_COLOURED;
    const lines = [h("div")];
    for (const { text, colour, isMarked } of isColoured ? stretches(area.value, marks) : []) {
      if (text === "\n") lines.push(h("div"));
      else lines.at(-1).append(h(isMarked ? "mark" : "span", { class: colour }, text));
    }
    fill(copy, lines);
    node.classList.toggle("plain", !isColoured);
    area.ariaInvalid = marks.length > 0;
  }

  function changed() {
    mark([]);
    onchange();
  }

  /** As if typed, where the browser can do that, so that it can be undone. */
  function type(text) {
    area.focus();
    if (document.execCommand("insertText", false, text)) return;
    area.setRangeText(text, area.selectionStart, area.selectionEnd, "end");
    changed();
  }

  area.addEventListener("input", changed);
  area.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.ctrlKey || event.metaKey || event.isComposing) return;
    const line = area.value.slice(0, area.selectionStart).split("\n").at(-1);
    event.preventDefault();
    type(`\n${/^ */.exec(line)[0]}${/[{[]\s*$/.test(line) ? "  " : ""}`);
  });

  return {
    node,
    mark,
    type,
    get text() {
      return area.value;
    },
    set text(text) {
      area.value = text;
      changed();
    },
    select({ start, end }) {
      area.setSelectionRange(start, start); // a browser scrolls to the caret when the focus arrives
      area.blur();
      area.focus();
      area.setSelectionRange(start, end);
    },
  };
}
