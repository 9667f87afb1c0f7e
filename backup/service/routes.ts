import { Hono } from "hono";
import { z } from "zod";
import type { HttpEnv, RouteDescription } from "../../foundation/feature.ts";
import { readJson, validate } from "../../foundation/request_body.ts";
import { ROW_KINDS } from "../rows/report.ts";
import { HISTORY } from "./job.ts";

const BODY_LIMIT = 64 * 1024;
const KEYS_BODY_LIMIT = 2 * 1024 * 1024;

const name = z.string().min(1).max(63).regex(/^[^\0]*$/, "must not hold a NUL character");
// Strict, so that a request which tries to set a path, a command or an option is told so.
const backupBody = z.strictObject({
  databases: z.array(name).min(1).max(1000).optional(),
  projectId: z.string().min(1).max(256).optional(),
});
const restoreBody = z.strictObject({
  database: name.optional(),
  to: name,
  noOwner: z.boolean().optional(),
  keepGoing: z.boolean().optional(),
});
const rowsBody = z.strictObject({ database: name.optional(), to: name.optional() });
const text = z.string().regex(/^[^\0]*$/, "must not hold a NUL character");
const table = text.min(1).max(300);
const diffBody = rowsBody.extend({
  table: table.optional(),
  kind: z.enum(ROW_KINDS).optional(),
  offset: z.int().min(0).optional(),
  limit: z.int().min(0).max(1000).optional(),
});
// Rows are chosen by their keys, so that no request carries SQL.
const keyValue = z.union([text, z.int().transform(String)]);
const recoverBody = rowsBody.extend({
  table,
  keys: z.array(z.record(z.string(), keyValue)).min(1).max(10_000).optional(),
  withChildren: z.boolean().optional(),
  overwrite: z.boolean().optional(),
  columns: z.array(name).min(1).max(1600).optional(),
  noTriggers: z.boolean().optional(),
  fireEvents: z.boolean().optional(),
  apply: z.boolean().optional(),
});
const emptyBody = z.strictObject({});
const listQuery = z.object({ limit: z.coerce.number().int().min(1).max(HISTORY).default(100) });

export type DiffBody = z.infer<typeof diffBody>;
export type RecoverBody = z.infer<typeof recoverBody>;
type View = Record<string, unknown>;

/** What the routes ask for. Each throws a `HowdahError` with a fitting status. */
export interface BackupActions {
  start(request: z.infer<typeof backupBody>): Promise<View>;
  list(limit: number): Promise<View>;
  get(id: string): Promise<View>;
  cancel(id: string): Promise<View>;
  verify(id: string): Promise<View>;
  restore(id: string, request: z.infer<typeof restoreBody>): Promise<View>;
  diff(id: string, request: DiffBody): Promise<View>;
  recover(id: string, request: RecoverBody): Promise<View>;
}

export function createRoutes(actions: BackupActions): Hono<HttpEnv> {
  const routes = new Hono<HttpEnv>();
  const accepted = (view: View): Response =>
    Response.json(view, {
      status: 202,
      headers: { location: `/backups/${view.backupId ?? view.id}` },
    });
  routes.post("/backups", async (c) => {
    return accepted(await actions.start(await readJson(c.req.raw, backupBody, BODY_LIMIT)));
  });
  routes.get("/backups", async (c) => {
    return Response.json(await actions.list(validate(listQuery, c.req.query()).limit));
  });
  routes.get("/backups/:id", async (c) => Response.json(await actions.get(c.req.param("id"))));
  for (const action of ["cancel", "verify"] as const) {
    routes.post(`/backups/:id/${action}`, async (c) => {
      await readJson(c.req.raw, emptyBody, BODY_LIMIT);
      return accepted(await actions[action](c.req.param("id")));
    });
  }
  routes.post("/backups/:id/restore", async (c) => {
    const request = await readJson(c.req.raw, restoreBody, BODY_LIMIT);
    return accepted(await actions.restore(c.req.param("id"), request));
  });
  routes.post("/backups/:id/diff", async (c) => {
    const request = await readJson(c.req.raw, diffBody, BODY_LIMIT);
    return accepted(await actions.diff(c.req.param("id"), request));
  });
  routes.post("/backups/:id/recover", async (c) => {
    const request = await readJson(c.req.raw, recoverBody, KEYS_BODY_LIMIT);
    return accepted(await actions.recover(c.req.param("id"), request));
  });
  return routes;
}

const UNKNOWN = { 404: "There is no such backup." };
const RECOVERY = {
  ...UNKNOWN,
  409: "The backup, or a task on any backup, is running.",
  410: "The backup failed or has been purged.",
};

const ROWS = { ...RECOVERY, 403: "The role may not read every row of the table." };

export const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "post",
    path: "/backups",
    summary: "Start a backup",
    body: backupBody,
    responses: {
      202: "The backup has started: poll /backups/{id}.",
      409: "A backup is running on some replica.",
      503: "There is no database, or it is down.",
    },
  },
  {
    method: "get",
    path: "/backups",
    summary: "List backups, newest first",
    query: listQuery,
    responses: { 200: "The backups, and the schedule." },
  },
  {
    method: "get",
    path: "/backups/{id}",
    summary: "Show a backup with its progress, files, hook results and latest tasks",
    responses: { 200: "The backup.", ...UNKNOWN },
  },
  {
    method: "post",
    path: "/backups/{id}/cancel",
    summary: "Cancel a backup, or the task that runs on it",
    responses: { 202: "It will stop and become FAILED.", ...UNKNOWN, 409: "Nothing is running." },
  },
  {
    method: "post",
    path: "/backups/{id}/verify",
    summary: "Check a backup's checksums and read its dumps to their ends",
    responses: { 202: "It has started: poll the backup's `verification`.", ...RECOVERY },
  },
  {
    method: "post",
    path: "/backups/{id}/restore",
    summary: "Restore one database of a backup into a new database",
    body: restoreBody,
    responses: {
      202: "It has started: poll the backup's `restore`.",
      ...RECOVERY,
      409: "The target exists, or the backup or a task on any backup is running.",
    },
  },
  {
    method: "post",
    path: "/backups/{id}/diff",
    summary: "Compare a backup with the live database, and list the differing rows of one table",
    body: diffBody,
    responses: { 202: "It has started: poll the backup's `diff`.", ...ROWS },
  },
  {
    method: "post",
    path: "/backups/{id}/recover",
    summary: "Preview, or with `apply` carry out, the recovery of a table's rows from a backup",
    body: recoverBody,
    responses: { 202: "It has started: poll the backup's `recovery`.", ...ROWS },
  },
];
