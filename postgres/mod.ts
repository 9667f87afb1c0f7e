export type { Sql } from "postgres";
export { BRIEF_USE, connect, type ConnectOptions } from "./connect.ts";
export {
  connectionFault,
  explainConnectionError,
  isMisconfigured,
  isUnavailable,
  WentSilent,
} from "./connection_error.ts";
export {
  type ConnectionParameters,
  formatConnectionString,
  formatConnectionUrl,
  isConnectionString,
  parseConnectionString,
  passwordEnvironment,
} from "./connection_string.ts";
export { withDefaults } from "./defaults.ts";
export { MAX_PREPARED_LENGTH, MAX_REMEMBERED_LENGTH } from "./long_statements.ts";
export { createSchema, hasTable, STATE_VERSION } from "./migrate.ts";
export { OUTBOX } from "./migrations/008_jobs.ts";
export { leadsThroughPooler } from "./pooler.ts";
export { findProgram, type Program } from "./programs.ts";
export { type Piece, splitScript } from "./script.ts";
export { ScriptLexer } from "./script_lexer.ts";
export { endBackendsNamed } from "./silence/backends.ts";
export { openSocket } from "./silence/open_socket.ts";
export { KEEPALIVES, type ProgramWatch, watchProgram } from "./silence/program.ts";
export { openState, type State, type StateMode } from "./state.ts";
