// Loaded on first use: by a function with SDL, or by a call of `ctx.graphql`.

export { runContextOperation } from "./context_operation.ts";
export { checkSdl } from "./deploy_check.ts";
export { whileLocked } from "./deploy_lock.ts";
export { extensionOf } from "./extension.ts";
export { createFunctionCompiler } from "./operation.ts";
