import type { CallerContext, Prelude } from "../act_as.ts";
import type { Caller } from "../caller.ts";

/** How sessions are set up and put back, for the database as it is now. */
export interface SessionContext extends CallerContext {
  /** What each connection starts with. */
  readonly startup: Readonly<Record<string, string>>;
  /** The statements that undo what the database's own code may have done to a session. */
  readonly reset: string;
  /** False where a kept plan would hold the claims of the caller for whom it was made. */
  readonly keepsPlans?: boolean;
  /** The statements that make a new transaction the caller's. */
  preludes(caller: Caller): Prelude[];
}
