import { z } from "zod";
import { OPERATIONS, type RowTrigger } from "../definition.ts";
import { wholeNumber } from "./whole_number.ts";

const MAX_SDL_LENGTH = 65_536;
const MAX_ROLES = 100;
const MAX_TRIGGERS = 100;
/** As many as a table can have. */
const MAX_COLUMNS = 1600;

function name(what: string, maxBytes: number): z.ZodString {
  const rule = `must be the name of ${what}, of up to ${maxBytes} bytes`;
  return z.string(rule).regex(/^[^\p{Cc}\p{Cs}]+$/u, rule)
    .refine((text) => new TextEncoder().encode(text).length <= maxBytes, rule);
}

const role = name("a database role", 63);
const OPERATION_RULE = "must be a list of insert, update or delete";
const trigger = z.strictObject({
  table: name("a table", 260).describe("Its name, or schema.name"),
  operations: z.array(z.enum(OPERATIONS, OPERATION_RULE), OPERATION_RULE).min(1, OPERATION_RULE)
    .nullish().describe("By default all"),
  columns: z.array(name("a column", 63)).min(1, "must not be empty").max(MAX_COLUMNS).nullish()
    .describe("An update counts only if one of them changed"),
});

/** What a value must be like to count as one of these fields, and not as a client's own. */
export const DATABASE_FIELD_TYPES = {
  roles: z.array(z.string()),
  database: z.boolean(),
  runAs: z.string(),
  graphql: z.string(),
  on: z.array(z.unknown())
    .refine((list) => list.length === 0 || list.some((item) => "table" in Object(item))),
  retries: z.number(),
  concurrency: z.number(),
  ordered: z.boolean(),
  catchUp: z.boolean(),
};

export const DATABASE_FIELDS = {
  roles: z.array(role).max(MAX_ROLES).nullish()
    .describe("Callers of these database roles may invoke it"),
  database: z.boolean().nullish().describe("Gives it ctx.sql, ctx.graphql and ctx.enqueue"),
  runAs: role.nullish().describe("The database role of its statements, whoever calls"),
  graphql: z.string().max(MAX_SDL_LENGTH, `must be at most ${MAX_SDL_LENGTH} characters`)
    .regex(/^[^\0\p{Cs}]*$/u, "must be valid text with no NUL").nullish()
    .describe("SDL that adds fields to Query and Mutation"),
  on: z.array(trigger).max(MAX_TRIGGERS).nullish().describe("The row changes that call it"),
  retries: wholeNumber({ min: 0, max: 1000 }).nullish()
    .describe("How often a failed event or job is tried again; 10 by default"),
  concurrency: wholeNumber({ min: 1, max: 1000 }).nullish()
    .describe("How many of its events and jobs run at once on each replica; 8 by default"),
  ordered: z.boolean().nullish().describe("The events of one row arrive in order, one at a time"),
  catchUp: z.boolean().nullish()
    .describe("After an outage, its schedule runs once for the ticks that it missed"),
};

/** In one spelling, so that a deploy that means the same changes nothing. */
export function rowTriggerOf({ table, operations, columns }: z.infer<typeof trigger>): RowTrigger {
  return {
    table,
    operations: OPERATIONS.filter((operation) => operations?.includes(operation) ?? true),
    columns: columns ? [...new Set(columns)].sort() : null,
  };
}
