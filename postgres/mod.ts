export type { Sql } from "postgres";
export { connect, type ConnectOptions } from "./connect.ts";
export { explainConnectionError, isMisconfigured, isUnavailable } from "./connection_error.ts";
export {
  type ConnectionParameters,
  formatConnectionString,
  formatConnectionUrl,
  isConnectionString,
  parseConnectionString,
  passwordEnvironment,
} from "./connection_string.ts";
export { withDefaults } from "./defaults.ts";
export { findProgram, type Program } from "./programs.ts";
export { openState, type State, type StateMode } from "./state.ts";
