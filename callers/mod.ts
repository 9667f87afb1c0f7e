export { actAs, actAsNext, type CallerContext, type Prelude } from "./act_as.ts";
export {
  ADMINISTRATOR,
  type Caller,
  CallerError,
  type CallerRequest,
  callerWithRole,
  unauthenticated,
  withRequest,
} from "./caller.ts";
export { createIdentify, type Identify } from "./identify.ts";
export { REQUEST_PARTS, type RequestPart, requestSettings } from "./request_settings.ts";
export {
  joinPaths,
  ROLE_SETTINGS,
  type RoleSettings,
  transactionSettings,
} from "./role_settings.ts";
export { claimPath, configuredRoles } from "./roles.ts";
export { type ResetOptions, sessionReset } from "./session_reset.ts";
export { CALLER_SETTINGS, type CallerSettings } from "./settings.ts";
export { CONNECTION, runningAs } from "./transactions/actors.ts";
export type { Watch } from "./transactions/connections.ts";
export { TransactionPool } from "./transactions/pool.ts";
export type { SessionContext } from "./transactions/session_context.ts";
export type { Statement, TextRow, TextRows, Value } from "./transactions/statement.ts";
export type { Transaction, TransactionOptions } from "./transactions/transaction.ts";
