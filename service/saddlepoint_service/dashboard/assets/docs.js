// Starts Swagger UI, with the dashboard's key and the system's colours.

import { key } from "./api.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const matchColours = () => document.documentElement.classList.toggle("dark-mode", dark.matches);
dark.addEventListener("change", matchColours);
matchColours();

const ui = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#schema",
  validatorUrl: null,
  deepLinking: true,
  tryItOutEnabled: true,
  onComplete: () => key.get() && ui.preauthorizeApiKey("key", key.get()),
});
