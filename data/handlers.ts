import type { z } from "zod";
import type { Caller, Identify, Prelude, SessionContext } from "../callers/mod.ts";
import { HowdahError } from "../foundation/error.ts";
import { readJson, validate } from "../foundation/request_body.ts";
import type { ConnectionParameters } from "../postgres/mod.ts";
import { Connections, type Visit } from "./connections.ts";
import { explainRefusal } from "./failures.ts";
import type { TableName } from "./wire/mod.ts";
import * as requests from "./requests.ts";
import { localSettings, type Session } from "./session.ts";
import { readNames } from "./sql/names.ts";
import { runScript } from "./sql/run.ts";
import { browse } from "./tables/browse.ts";
import { listRoles, listTables, readTable, type Source } from "./tables/catalog.ts";
import { deleteRows, insertRow, readRow, updateRow } from "./tables/edit.ts";
import { exportCsv } from "./tables/export.ts";

const MB = 1024 * 1024;
const MAX_ROW_BYTES = 64 * MB;
const MAX_SQL_BYTES = 2 * MB;

export interface HandlersOptions {
  readonly database: ConnectionParameters;
  /** Whether `database` leads through a pooler. */
  readonly pooler: boolean;
  readonly identify: Identify;
  /** GraphQL's, so that a caller is the same here as there. */
  sessionRules(): SessionContext | Promise<SessionContext>;
}

export interface Handlers {
  answer(path: string, request: Request): Promise<Response>;
  close(): Promise<void>;
}

type Handler = (request: Request, visit: Visit) => Promise<Response>;

export function createHandlers(options: HandlersOptions, draining: AbortSignal): Handlers {
  const connections = new Connections(options.database, options.pooler);
  const runs = new Map<string, AbortController>();

  const reading =
    (read: (session: Session, request: Request) => Promise<unknown>): Handler =>
    async (request, visit) =>
      Response.json(
        await connections.transaction(visit, "read", (session) => read(session, request)),
      );

  function onTable<T extends TableName>(
    schema: z.ZodType<T>,
    access: "read" | "write",
    work: (session: Session, source: Source, body: T) => Promise<unknown>,
    status = 200,
  ): Handler {
    return async (request, visit) => {
      const body = await readJson(request, schema, MAX_ROW_BYTES);
      const answer = await connections.transaction(
        visit,
        access,
        async (session) => await work(session, await readTable(session, body), body),
      );
      return Response.json(answer, { status });
    };
  }

  const handlers: Readonly<Record<string, Handler>> = {
    "/data/tables": reading(listTables),
    // As nobody: GRAPHQL_PRE_REQUEST may turn the administrator away, who must then choose a role.
    "/data/roles": (request, visit) => reading(listRoles)(request, { ...visit, preludes: [] }),
    "/data/table": reading(async (session, { url }) => {
      const name = validate(requests.TABLE_NAME, Object.fromEntries(new URL(url).searchParams));
      return (await readTable(session, name)).table;
    }),
    "/data/rows": onTable(requests.BROWSE, "read", browse),
    "/data/row": onTable(requests.READ_ROW, "read", readRow),
    "/data/insert": onTable(requests.INSERT, "write", insertRow, 201),
    "/data/update": onTable(requests.UPDATE, "write", updateRow),
    "/data/delete": onTable(requests.DELETE, "write", deleteRows),
    "/data/export": async (request, visit) =>
      await exportCsv(connections, visit, await readJson(request, requests.EXPORT, MAX_ROW_BYTES)),
    "/sql/names": reading(readNames),
    async "/sql"(request, visit) {
      const body = await readJson(request, requests.RUN, MAX_SQL_BYTES);
      const { id = crypto.randomUUID() } = body;
      if (runs.has(id)) throw new HowdahError("INVALID_REQUEST", "id: Another run has this id");
      const cancel = new AbortController();
      runs.set(id, cancel);
      try {
        const signal = AbortSignal.any([visit.signal, cancel.signal]);
        return Response.json(await runScript(connections, { ...visit, signal }, body));
      } finally {
        runs.delete(id);
      }
    },
    async "/sql/cancel"(request) {
      const run = runs.get((await readJson(request, requests.CANCEL, MAX_SQL_BYTES)).id);
      run?.abort();
      return Response.json({ found: run !== undefined });
    },
  };

  async function answer(path: string, request: Request): Promise<Response> {
    const isLong = path === "/sql" || path === "/data/export";
    const signal = isLong ? AbortSignal.any([request.signal, draining]) : request.signal;
    const { headers } = request;
    const caller = await options.identify(headers, true);
    // Policies that read the request find what they would for a GraphQL operation.
    const asked = { ...caller, request: { method: "POST", path: "/graphql", headers } };
    const preludes = preludesOf(asked, await options.sessionRules(), isLong);
    try {
      return await handlers[path]!(request, {
        preludes,
        viewsAs: caller.role !== undefined,
        signal,
      });
    } catch (error) {
      if (!signal.aborted) throw explainRefusal(error);
      throw new HowdahError("CANCELLED", "The request was cancelled.", { status: 499 });
    }
  }

  return { answer, close: () => connections.close() };
}

/** As for GraphQL, except that long work has only the time limit of its role. */
function preludesOf(caller: Caller, rules: SessionContext, isLong: boolean): Prelude[] {
  const limited = !isLong || rules.settingsOf(caller.role)?.statement_timeout !== undefined;
  return [
    localSettings(rules.startup),
    ...rules.preludes(caller),
    localSettings({
      bytea_output: "hex",
      ...!limited && { statement_timeout: null },
    }),
  ];
}
