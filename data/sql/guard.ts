// What a run refuses before any of it is sent.
import type { RunRequest } from "../requests.ts";
import { controlOf, Refused, type Statement, unsupported } from "./script.ts";

const QUERIES = ["select", "with", "values", "table", "("];
const PLANNED = new Set([...QUERIES, "insert", "update", "delete", "merge", "execute"]);
const SETTINGS = new Set(["set", "reset"]);

/**
 * The commands that change something, or run code that may. A read-only transaction refuses most of
 * them, but lets some through: ANALYZE, CHECKPOINT, CLUSTER, COPY TO, LOAD, LOCK, NOTIFY, REINDEX.
 */
const CHANGING = new Set(
  `alter analyse analyze call checkpoint cluster comment copy create delete discard do drop grant
  import insert listen load lock merge notify reassign refresh reindex revoke security truncate
  unlisten update vacuum`.split(/\s+/),
);

/** Functions of PostgreSQL and its contrib modules that a read-only transaction does not stop. */
const CHANGING_FUNCTION = new RegExp(
  String.raw`\b(?:${
    String
      .raw`nextval setval lo_(?:creat|create|export|from_bytea|import|put|truncate(?:64)?|unlink)
    lowrite pg_(?:cancel|terminate)_backend pg_notify pg_reload_conf pg_rotate_logfile(?:_old)?
    pg_switch_wal pg_create_restore_point pg_promote pg_wal_replay_(?:pause|resume)
    pg_backup_(?:start|stop) pg_(?:start|stop)_backup pg_log_(?:standby_snapshot|backend_memory_contexts)
    pg_(?:create|copy|drop|sync)_\w*replication_slots? pg_replication_slot_advance
    pg_logical_slot_get_\w+ pg_logical_emit_message
    pg_replication_origin_(?:create|drop|advance|\w+_setup|\w+_reset)
    pg_stat_reset\w* pg_stat_statements_reset pg_(?:restore|clear)_\w+_stats pg_nextoid
    pg_import_system_collations brin_(?:de)?summarize_\w+ gin_clean_pending_list
    pg_file_(?:write|rename|unlink|sync) pg_truncate_visibility_map heap_force_(?:kill|freeze)
    autoprewarm_\w+ dblink(?:_exec|_connect|_connect_u|_open|_send_query)?`.split(/\s+/).join("|")
  })\b`,
  "i",
);
/** These run a query that they are given as text. */
const RUNS_TEXT = /^"?(query_to_xml\w*|ts_stat|ts_rewrite|crosstab\d?|connectby|xpath_table)$/;

/** Throws `Refused` if the statement has no place in such a run. */
export function checkStatement(statement: Statement, { write, explain }: RunRequest): void {
  const { words, start } = statement;
  const [first = "", second] = words;
  if (first === "prepare" && second === "transaction" && words[2] !== "as" && words[2] !== "(") {
    throw unsupported("PREPARE TRANSACTION would leave a transaction behind.", start);
  }
  if (!write) checkReadOnly(statement, explain);
  if (first === "copy" && /\b(from|to) std(in|out)\b/.test(words.join(" "))) {
    throw unsupported("COPY has no STDIN or STDOUT here. The Data page exports CSV.", start);
  }
  if (explain && !hasPlan(statement) && !SETTINGS.has(first) && !controlOf(statement)) {
    const advice = first === "explain" ? "Leave out EXPLAIN, or run it" : "It has no plan";
    throw unsupported(`${first.toUpperCase()} cannot be explained. ${advice}.`, start);
  }
}

export function hasPlan({ words }: Statement): boolean {
  return PLANNED.has(words[0]!);
}

function checkReadOnly({ text, words, start }: Statement, explain: RunRequest["explain"]): void {
  const [first = "", second] = words;
  const refuse = (what: string): never => {
    const message = `${what} is not allowed in a read-only run.`;
    throw new Refused({ code: "READ_ONLY", message, position: start });
  };
  // A plan alone runs nothing, so a write may be explained.
  if (explain === "plan" && PLANNED.has(first) && first !== "execute") return;
  if (CHANGING.has(first)) refuse(first.toUpperCase());
  if (second === "prepared" && /^(commit|rollback)$/.test(first)) {
    refuse(`${first.toUpperCase()} PREPARED`);
  }
  const joined = words.join(" ");
  // A read-only transaction lets EXPLAIN ANALYZE make the table.
  if (first === "explain" && /\banaly[sz]e\b.* (create|into|refresh) /.test(joined)) {
    refuse("EXPLAIN ANALYZE of a write");
  }
  if (/^(begin|start|set) .*\bread write\b/.test(joined)) refuse("READ WRITE");
  if (/(^| )u & ["']/.test(joined)) refuse("A name or string with Unicode escapes");
  // Before version 16, PostgreSQL lets this setting be reset, which makes the transaction writable.
  const sets = SETTINGS.has(first) ||
    /\bset_config\b/.test(joined);
  if (sets && /\btransaction_read_only\b/i.test(text)) refuse("Changing transaction_read_only");
  // Where a backslash stands, settings decide where a string ends.
  const stringsMayRun = text.includes("\\") || words.some((word) => RUNS_TEXT.test(word));
  const name = CHANGING_FUNCTION.exec(stringsMayRun ? text : joined)?.[0];
  if (name !== undefined) refuse(`${name.toLowerCase()}()`);
}
