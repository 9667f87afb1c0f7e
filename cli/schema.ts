import { invalidSetting, readSettings, secret } from "../foundation/setting.ts";
import { describeSchema, GRAPHQL_SETTINGS } from "../graphql/mod.ts";
import { parseConnectionString } from "../postgres/mod.ts";
import { createCommand } from "./command.ts";
import { warn } from "./output.ts";

export async function run(args: string[]): Promise<number> {
  createCommand(
    "schema",
    "Prints the GraphQL schema of the database in DATABASE_URL as SDL. It reads the same " +
      "GRAPHQL_* settings and STATE_DATABASE_URL as the service.",
  )
    .parse(args, { from: "user" });
  const settings = readSettings(
    { DATABASE_URL: secret(), STATE_DATABASE_URL: secret(), ...GRAPHQL_SETTINGS },
    Deno.env.toObject(),
  );
  if (settings.DATABASE_URL === undefined) {
    throw invalidSetting("DATABASE_URL must name the database whose schema to print.");
  }
  const database = parseConnectionString(settings.DATABASE_URL);
  const stateUrl = settings.STATE_DATABASE_URL;
  const state = stateUrl === undefined ? undefined : parseConnectionString(stateUrl);
  const { sdl, warnings } = await describeSchema(database, state, settings);
  for (const warning of warnings) warn(warning);
  console.log("%s", sdl);
  return 0;
}
