// Asks for a key, and goes on to the page that needed it.

import { json, key } from "../api.js";
import { action, fill, h, heading, note } from "../dom.js";

export function signInPage(root, { wasRefused, proceed, named }) {
  const secret = h("input", { type: "password", required: true, autofocus: true, autocomplete: "current-password" });
  const remember = h("input", { type: "checkbox" });
  const alerts = h("div", { role: "alert" }, wasRefused && note("warn", "The service no longer accepts your key."));

  const signIn = action(alerts, async () => {
    const given = secret.value.trim();
    secret.select();
    if (!/^[ -~]+$/.test(given)) throw new Error("A key has only ASCII letters, digits and punctuation.");
    await json("v1/queue", { secret: given });
    key.set(given, remember.checked);
    proceed();
  });
  const form = h(
    "form.card.sign-in",
    { onsubmit: (event) => event.preventDefault() },
    heading("Sign in"),
    h("p.quiet", "This service needs a key. Whoever runs it can give you one."),
    h("label.field", h("span", "Key"), secret),
    h("label.check", remember, "Remember it in this browser"),
    alerts,
    h("button.primary", "Sign in"),
  );
  form.addEventListener("submit", signIn);
  named("Sign in");
  fill(root, form);
}
