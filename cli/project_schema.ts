import { type Environment, readSettings, secret } from "../foundation/setting.ts";
import { describeSchema, GRAPHQL_SETTINGS } from "../graphql/mod.ts";
import { type ConnectionParameters, parseConnectionString } from "../postgres/mod.ts";
import type { DescribeSchema } from "../project/types/mod.ts";

/** The schema that a service with these settings would serve for the database. */
export function schemaDescriber(
  database: ConnectionParameters,
  environment: Environment,
): DescribeSchema {
  const settings = readSettings({ STATE_DATABASE_URL: secret(), ...GRAPHQL_SETTINGS }, environment);
  const { STATE_DATABASE_URL: stateUrl } = settings;
  const state = stateUrl === undefined ? undefined : parseConnectionString(stateUrl);
  return async (functions) => (await describeSchema(database, state, settings, functions)).sdl;
}
