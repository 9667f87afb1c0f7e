import { CALLER_SETTINGS } from "../callers/mod.ts";
import { choice, flag, integer, list, type Settings, text } from "../foundation/setting.ts";

const DAY_MS = 86_400_000;

const OWN_SCHEMAS = ["howdah", "howdah_project"];

const schemaName = {
  accepts: "the name of a schema other than howdah and howdah_project",
  parse: (given: string): string | undefined => OWN_SCHEMAS.includes(given) ? undefined : given,
};

export const GRAPHQL_SETTINGS = {
  DATABASE_POOL_SIZE: integer(6, 1, 1000),
  DATABASE_POOLER: flag(false),

  GRAPHQL_SCHEMAS: list(schemaName, ["public"]),
  GRAPHQL_TABLES: list<string>(text()),
  GRAPHQL_SCHEMA_POLL_MS: integer(2000, 0, DAY_MS),
  GRAPHQL_STRICT_SCALARS: flag(false),
  GRAPHQL_TYPES_AS_TEXT: list(choice(["bigint", "numeric", "json", "array"], undefined)),

  GRAPHQL_TRUSTED_DOCUMENTS: text(),
  GRAPHQL_INTROSPECTION: choice(["all", "admin"], "all"),

  GRAPHQL_MAX_DEPTH: integer(15, 1, 100),
  GRAPHQL_MAX_COMPLEXITY: integer(1000, 1, 100_000),
  GRAPHQL_MAX_TOKENS: integer(500_000, 100, 100_000_000),
  GRAPHQL_MAX_ROWS: integer(10_000, 1, 100_000_000),
  GRAPHQL_MAX_TOTAL_ROWS: integer(250_000, 1, 1_000_000_000),
  GRAPHQL_MAX_MUTATIONS: integer(100, 1, 100_000),
  GRAPHQL_MAX_JSON_MB: integer(10, 1, 200),
  GRAPHQL_MAX_BINARY_MB: integer(50, 1, 200),
  GRAPHQL_MAX_BODY_MB: integer(101, 1, 500),
  GRAPHQL_MAX_RESULT_MB: integer(128, 1, 500),
  GRAPHQL_TIMEOUT_MS: integer(30_000, 1, DAY_MS),
  GRAPHQL_RATE_LIMIT: integer(1000, 0, 2_000_000_000),

  GRAPHQL_LIVE_POLL_MS: integer(1000, 10, DAY_MS),
  GRAPHQL_MAX_SUBSCRIPTIONS: integer(10_000, 0, 10_000_000),
  GRAPHQL_MAX_SUBSCRIPTIONS_PER_CONNECTION: integer(100, 1, 10_000_000),

  ...CALLER_SETTINGS,
};

export type GraphqlSettings = Settings<typeof GRAPHQL_SETTINGS>;

/** The unit of the settings that end in `_MB`. */
export const MB = 1024 * 1024;
