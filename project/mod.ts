export { developmentEnvironment, readEnvFile } from "./env_file.ts";
export { FileWatcher } from "./file_watcher.ts";
export { kindOf } from "./files.ts";
export { type Deployable, FunctionSource } from "./function_source.ts";
export { isProject, LAYOUT, requireProject } from "./layout.ts";
export type { Reporter } from "./reporter.ts";
