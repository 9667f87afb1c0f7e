export { serve } from "./serve.ts";
export { readServerSettings, SETTINGS } from "./settings.ts";
