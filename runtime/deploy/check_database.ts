import { HowdahError } from "../../foundation/error.ts";
import {
  BRIEF_USE,
  connect,
  type ConnectionParameters,
  explainConnectionError,
  isUnavailable,
} from "../../postgres/mod.ts";
import { findRoleFaults, namesRoles } from "../database/role_faults.ts";
import type { DeployParticipant } from "./participants.ts";

/** Refuses a deploy that needs a database or a role that is not there. */
export function checkDatabaseFields(database: ConnectionParameters | undefined): DeployParticipant {
  return async ({ options, warn }, store) => {
    if (database === undefined && options?.database) {
      throw new HowdahError("NO_DATABASE", "database: the service has none, so set DATABASE_URL.");
    }
    if (database !== undefined && options !== undefined && namesRoles(options)) {
      // Not the functions' pool, which a function that this deploy mends may be holding.
      await using sql = connect(database, BRIEF_USE);
      const faults = await findRoleFaults(sql, options).catch((error) => {
        throw isUnavailable(error) ? explainConnectionError(error, database) : error;
      });
      for (const { field, isUnknown, message, fix } of faults) {
        if (isUnknown) throw new HowdahError("UNKNOWN_ROLE", `${field}: ${message}.`);
        const advised = `${field}: ${message}. To mend it: ${fix}`;
        if (field === "runAs") throw new HowdahError("ROLE_NOT_GRANTED", advised);
        warn(advised);
      }
    }
    await store();
  };
}
