import { Buffer } from "node:buffer";
import type { TransactionSql } from "postgres";
import type { Sql } from "../../postgres/mod.ts";
import {
  type Current,
  DEFAULT_OPTIONS,
  type FunctionOptions,
  type Version,
} from "../definition.ts";
import { type FunctionStore, KEPT_VERSIONS, type VersionSummary } from "./store.ts";

interface SummaryRow {
  id: string;
  version: number;
  options: Partial<FunctionOptions>;
  secret_names: string[];
  deployed_at: Date;
}

interface VersionRow extends SummaryRow {
  code: Uint8Array;
  sealed_secrets: Uint8Array | null;
}

type Revision = { revision: string };

export function createPostgresStore(sql: Sql): FunctionStore {
  return {
    async revisions(): Promise<Map<string, number>> {
      const rows = await sql<
        ({ id: string } & Revision)[]
      >`select id, revision from howdah.function`;
      return new Map(rows.map(({ id, revision }) => [id, Number(revision)]));
    },

    async currentOf(ids): Promise<Current[]> {
      const rows = await sql<(VersionRow & Revision)[]>`
        select id, version, revision, code, options, secret_names, sealed_secrets, deployed_at
        from howdah.function join howdah.function_version using (id, version)
        where id = any(${ids as string[]}::text[])`;
      return rows.map((row) => ({ ...versionOf(row), revision: Number(row.revision) }));
    },

    async versions(id): Promise<VersionSummary[]> {
      const rows = await sql<(SummaryRow & { code_bytes: number })[]>`
        select id, version, octet_length(code) as code_bytes, options, secret_names, deployed_at
        from howdah.function_version where id = ${id} order by version desc`;
      return rows.map((row) => ({
        ...commonOf(row),
        codeBytes: row.code_bytes,
        secretNames: row.secret_names,
      }));
    },

    async version(id, version): Promise<Version | undefined> {
      const [row] = await sql<VersionRow[]>`
        select id, version, code, options, secret_names, sealed_secrets, deployed_at
        from howdah.function_version where id = ${id} and version = ${version}`;
      return row && versionOf(row);
    },

    add: (definition, revision, maxCount) =>
      write(sql, async (sql): Promise<Current | "conflict" | "full"> => {
        const { id, code, options, secrets } = definition;
        const [head] = revision === undefined
          ? await sql<({ version: number } & Revision)[]>`
            insert into howdah.function (id, version)
            select ${id}, 1 where (select count(*) from howdah.function) < ${maxCount}
            on conflict do nothing returning version, revision`
          : await sql<({ version: number } & Revision)[]>`
            update howdah.function set revision = default,
              version = (select max(version) + 1 from howdah.function_version where id = ${id})
            where id = ${id} and revision = ${revision} returning version, revision`;
        if (head === undefined) {
          if (revision !== undefined) return "conflict";
          const existing = await sql`select from howdah.function where id = ${id}`;
          return existing.count > 0 ? "conflict" : "full";
        }
        const deployedAt = new Date();
        await sql`
          with pruned as (
            delete from howdah.function_version
            where id = ${id} and version <= ${head.version - KEPT_VERSIONS})
          insert into howdah.function_version
            (id, version, code, options, secret_names, sealed_secrets, deployed_at)
          values (${id}, ${head.version}, ${Buffer.from(code)}, ${
          JSON.stringify(options)
        }::text::jsonb,
            ${[...secrets?.names ?? []]}::text[], ${secrets?.sealed ?? null}, ${deployedAt})`;
        return {
          ...definition,
          version: head.version,
          revision: Number(head.revision),
          deployedAt,
        };
      }),

    async makeCurrent(version, revision): Promise<Current | "conflict"> {
      const [head] = await write(sql, (sql) =>
        sql<Revision[]>`
        update howdah.function set version = ${version.version}, revision = default
        where id = ${version.id} and revision = ${revision} returning revision`);
      return head === undefined ? "conflict" : { ...version, revision: Number(head.revision) };
    },

    async delete(id): Promise<boolean> {
      return (await write(sql, (sql) => sql`delete from howdah.function where id = ${id}`)).count >
        0;
    },
  };
}

/**
 * Runs `change` in a transaction that does not depend on how the database is tuned: it sees what
 * the writer before it committed, and is on disk when it returns. The lock makes the count of
 * functions exact across replicas.
 */
async function write<T>(sql: Sql, change: (sql: TransactionSql) => Promise<T>): Promise<T> {
  const { outcome } = await sql.begin("isolation level read committed", async (sql) => {
    await sql`
      select pg_advisory_xact_lock(hashtext('howdah.function')),
        set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`;
    return { outcome: await change(sql) };
  });
  return outcome;
}

function commonOf(row: SummaryRow): Omit<Version, "code" | "secrets"> {
  const options = { ...DEFAULT_OPTIONS, ...row.options };
  return { id: row.id, version: row.version, options, deployedAt: row.deployed_at };
}

function versionOf(row: VersionRow): Version {
  const { code, secret_names: names, sealed_secrets: sealed } = row;
  return {
    ...commonOf(row),
    code: Buffer.from(code).toString(),
    secrets: sealed && { names, sealed },
  };
}
