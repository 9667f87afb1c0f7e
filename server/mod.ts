export { isLoopback } from "./addresses.ts";
export { type Diagnosis, examine } from "./doctor/mod.ts";
export { serve } from "./serve.ts";
export { readServerSettings, SETTINGS } from "./settings.ts";
