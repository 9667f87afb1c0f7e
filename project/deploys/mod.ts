export { buildFunctions } from "./build.ts";
export { type DeployRules, readManifest, writeManifestSchema } from "./manifest.ts";
export { previewPush, push } from "./push.ts";
export type { CallService } from "./service.ts";
