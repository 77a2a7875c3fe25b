// Elements are built one by one and never from markup, so a user's text can only ever be text.

const shown = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(node, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.entries(value).forEach((entry) => node.style.setProperty(...entry));
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, rest);
}

/** `h("p.note", { id: "a" }, "text", element)`. The attributes are optional, and empty children are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, rest);
}

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, rest);
}

export function fill(node, ...children) {
  node.replaceChildren();
  for (const child of shown(children)) node.append(child);
  return node;
}

/** Leaves a node alone if its text is the same, which keeps a selection in it and keeps screen readers quiet. */
export function update(node, ...children) {
  const next = h("div", children);
  if (next.textContent !== node.textContent) fill(node, [...next.childNodes]);
}

export const button = (label, onclick, style = "") => h(`button${style}`, { type: "button", onclick }, label);
export const heading = (text) => h("h1", { tabindex: -1 }, text);
export const card = (title, ...children) => h("section.card", h("h2", title), children);
export const note = (tone, ...children) => h(`div.note.${tone}`, children);

/** Runs what a button asked for, once at a time, and shows a failure in `alerts`. */
export function action(alerts, work) {
  return async (event) => {
    const control = event.currentTarget;
    if (control.ariaBusy === "true") return;
    control.ariaBusy = "true";
    fill(alerts);
    try {
      await work(event);
    } catch (error) {
      fill(alerts, note("bad", error.message));
    } finally {
      control.ariaBusy = null;
    }
  };
}

/** Radio buttons that look like one control. `choices` maps values to labels. */
export function segments(label, choices, chosen, onchange) {
  const name = `choice-${segments.count++}`;
  const choice = ([value, text]) =>
    h("label", h("input", { type: "radio", name, checked: value === chosen, onchange: () => onchange(value) }), text);
  return h("div.segments", { role: "radiogroup", "aria-label": label }, Object.entries(choices).map(choice));
}
segments.count = 0;

/** A table that scrolls sideways by itself. A title that ends in `#` heads a column of numbers. */
export function table(label, titles, body) {
  const cell = (title) => h(title.endsWith("#") ? "th.number" : "th", { scope: "col" }, title.replace(/#$/, ""));
  const whole = h("table", h("thead", h("tr", titles.map(cell))), body);
  return h("div.scroll", { role: "region", "aria-label": label, tabindex: 0 }, whole);
}
