import type { VNode } from "preact";
import type { SqlFailure } from "../../../../data/wire/mod.ts";
import type { Job } from "./runner.ts";

const EXCERPT_LENGTH = 50;

export function FailureView({ job, failure }: { job: Job; failure: SqlFailure }): VNode {
  const { message, code, detail, where, position } = failure;
  const needsWrites = !job.write && (code === "READ_ONLY" || code === "25006");
  const hint = needsWrites ? "Choose “Allow writes” to run it." : failure.hint;
  return (
    <div
      class={`sql-message sql-failure ${code === "CANCELLED" ? "warn" : "bad"}`}
      role="alert"
      tabIndex={0}
    >
      <strong>{message}</strong>
      {position !== undefined && <Excerpt script={job.script} at={job.from + position} />}
      {detail && <p>{detail}</p>}
      {hint && <p>{hint}</p>}
      {where && <pre>{where}</pre>}
      {/^\w{5}$/.test(code) && <small>SQLSTATE {code}</small>}
    </div>
  );
}

function Excerpt({ script, at }: { script: string; at: number }): VNode {
  const lines = script.slice(0, at).split("\n");
  const before = lines.at(-1)!;
  const [, word, rest] = /^([\w"]+|.?)(.*)/u.exec(script.slice(at, at + EXCERPT_LENGTH))!;
  return (
    <pre>
      <span class="muted">{`Line ${lines.length}, column ${[...before].length + 1}:  `}</span>
      {before.length > EXCERPT_LENGTH && "…"}
      {before.slice(-EXCERPT_LENGTH).trimStart()}
      <mark>{word || " "}</mark>
      {rest}
    </pre>
  );
}
