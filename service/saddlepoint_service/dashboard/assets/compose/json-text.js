// JSON as text: its tokens, the place of a mistake or of a pointer, and a readable layout.

// The service also takes Infinity and NaN, as Python writes them.
const TOKEN =
  /("(?:[^"\\\n]|\\.)*")|(-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?(?![\w.])|(?:true|false|null|-?Infinity|NaN)\b)|[\w.+-]+|[^ \t\r\n]/gu;
const DEEPEST = 200;
const WIDTH = 84;

export function* tokens(text) {
  for (const match of text.matchAll(TOKEN)) {
    const type = match[1] ? "string" : match[2] ? "scalar" : match[0];
    yield { type, start: match.index, end: match.index + match[0].length, isValue: Boolean(match[1] ?? match[2]) };
  }
}

export class Mistake extends Error {
  constructor(message, { start, end }) {
    super(message);
    Object.assign(this, { start, end });
  }
}

/** The tree of places: each node has `start` and `end`, and may have `children` by name and its `key`'s place. */
export function outline(text) {
  const stream = tokens(text);
  const last = text.trimEnd().length;
  const next = () => stream.next().value ?? { type: "", start: Math.max(last - 1, 0), end: last };

  function unexpected(token, wanted) {
    const found = text.slice(token.start, Math.min(token.end, token.start + 30));
    if (token.type === '"') return new Mistake("This text has no closing quote on its line.", token);
    return new Mistake(`Expected ${wanted}, but ${token.type ? `found ${found}` : "the text ends"}.`, token);
  }

  function string(token) {
    try {
      return JSON.parse(text.slice(token.start, token.end));
    } catch {
      throw new Mistake("This text holds a tab or a backslash that JSON does not allow.", token);
    }
  }

  function value(token, depth) {
    if (token.isValue) return token.type === "string" ? { ...token, text: string(token) } : token;
    const close = token.type === "{" ? "}" : token.type === "[" && "]";
    if (!close) throw unexpected(token, "a value");
    if (depth > DEEPEST) throw new Mistake("This is nested too deeply.", token);
    const children = new Map();
    let at = next();
    while (at.type !== close) {
      if (close === "]") children.set(`${children.size}`, value(at, depth + 1));
      else children.set(...field(at, children, depth));
      const after = next();
      if (after.type !== "," && after.type !== close) throw unexpected(after, `a comma or ${close}`);
      at = after.type === "," ? next() : after;
      if (at !== after && at.type === close) throw new Mistake(`JSON allows no comma before ${close}.`, after);
    }
    return { start: token.start, end: at.end, children };
  }

  function field(key, earlier, depth) {
    if (key.type !== "string") throw unexpected(key, "a name in double quotes");
    if (earlier.has(string(key))) throw new Mistake(`The name ${string(key)} is given twice.`, key);
    const colon = next();
    if (colon.type !== ":") throw unexpected(colon, "a colon");
    return [string(key), { ...value(next(), depth + 1), key }];
  }

  const root = value(next(), 0);
  const rest = next();
  if (rest.type) throw unexpected(rest, "nothing more");
  return root;
}

/** The text that a fault is about. One in an expression names a column, and gets the word that stands there. */
export function locate(text, root, path, detail) {
  let node = root;
  for (const name of path) {
    if (!node.children?.has(name)) return node.key ?? { start: node.start, end: node.start + 1 };
    node = node.children.get(name);
  }
  const column = Number(/^column (\d+)/.exec(detail)?.[1]);
  if (column && node.text === text.slice(node.start + 1, node.end - 1)) {
    const start = Math.min(node.start + column, node.end - 1);
    return { start, end: start + /^(?:\w+|.)/u.exec(text.slice(start, node.end))[0].length };
  }
  return node === root
    ? { start: node.start, end: node.start + 1 }
    : { start: (node.key ?? node).start, end: node.end };
}

export function lineAndColumn(text, offset) {
  const lines = text.slice(0, offset).split("\n");
  return `line ${lines.length}, column ${lines.at(-1).length + 1}`;
}

/** A field or a matrix's row to a line, and a list of numbers kept together. */
export function layOut(value, indent = "") {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const part = ([name, entry]) => (isList ? "" : `${JSON.stringify(name)}: `) + layOut(entry, `${indent}  `);
  const parts = Object.entries(value).map(part);
  const [open, close] = isList ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  const isFlat = Object.values(value).every((entry) => typeof entry !== "object" || entry === null);
  const isShort = indent.length + line.length < (isList ? WIDTH : WIDTH / 2);
  if (indent && ((isFlat && isList) || (isShort && (isFlat || isList) && parts.length < 3))) return line;
  return `${open}\n${parts.map((text) => `${indent}  ${text}`).join(",\n")}\n${indent}${close}`;
}
