import { type Finding, ok, runCheck, warning } from "../../foundation/finding.ts";
import { describeSchema, type GraphqlSettings, readDeployedSdl } from "../../graphql/mod.ts";
import { BRIEF_USE, connect, type ConnectionParameters } from "../../postgres/mod.ts";

const FIX = "Put back what it needs, or deploy the function with SDL that fits.";

/** Whether the GraphQL fields of the deployed functions still fit the database. */
export function checkFunctionFields(
  database: ConnectionParameters,
  state: ConnectionParameters,
  settings: GraphqlSettings,
): Promise<Finding[]> {
  return runCheck("function fields", async () => {
    await using sql = connect(state, BRIEF_USE);
    // The check of the state has said why it cannot be read.
    if ((await readDeployedSdl(sql).catch(() => [])).length === 0) return [];
    const { dropped } = await describeSchema(database, state, settings);
    if (dropped.length > 0) return dropped.map((message) => warning(message, FIX));
    return ok("Every GraphQL field of a function fits the database.");
  });
}
