export { checkDiff, diffBackup } from "./diff.ts";
export { recoverRows } from "./recover/recover.ts";
export { checkRecover } from "./recover/request.ts";
export type { RowsContext, RowsRequest } from "./report.ts";
export { checkAlone } from "./workspace.ts";
