import { Database, ScanSearch } from "lucide";
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { useConsole } from "../../context.ts";
import { Button, Empty, useDialog } from "../../ui/mod.ts";
import { ExplainDialog } from "./explain.tsx";
import { textOf } from "./frame_window.ts";

/** GraphiQL, in a frame of its own. */
export default function GraphqlPage(): VNode {
  const { status, viewAs } = useConsole();
  const frame = useRef<HTMLIFrameElement>(null);
  const [dialog, open] = useDialog();
  const [forced, force] = useState(false);

  if (status.problem && !forced && frame.current === null) {
    // What is down may be the state database alone, which GraphQL does not need.
    const anyway = <Button onClick={() => force(true)}>Open it anyway</Button>;
    return (
      <Empty icon={Database} title="Waiting for the database" action={anyway}>
        GraphiQL opens by itself once the service is ready.
      </Empty>
    );
  }

  function explain(): void {
    const query = textOf(frame.current!, "operation");
    const variables = textOf(frame.current!, "variables");
    open((close) => <ExplainDialog query={query} variables={variables} onClose={close} />);
  }

  return (
    <div class="page fill">
      <header class="toolbar">
        <h1>GraphQL</h1>
        <span class="muted">
          Runs as {viewAs ? <strong>{viewAs.role}</strong> : "the administrator"}
        </span>
        <Button small icon={ScanSearch} onClick={explain}>SQL and plan</Button>
      </header>
      <iframe ref={frame} title="GraphiQL" src="console/graphql/frame.html" />
      {dialog}
    </div>
  );
}
