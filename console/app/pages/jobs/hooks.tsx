import { Webhook } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../../api.ts";
import { Age, Card, type Column, Empty, LoadError, Select, Table, useLoad } from "../../ui/mod.ts";
import { FunctionLink, NEW_FUNCTION } from "../functions/links.tsx";
import { EVENTS } from "./events.ts";
import { type HookResult, HookResults } from "./hook_results.tsx";

interface Binding {
  readonly event: string;
  readonly id: string;
  readonly projectId: string | null;
}

interface Run {
  readonly id: string;
  readonly event: string;
  readonly projectId: string;
  readonly startedAt: string;
  readonly results: readonly HookResult[];
}

const COLUMNS: readonly Column<Run>[] = [
  { name: "Started", cell: (run) => <Age of={run.startedAt} /> },
  { name: "Event", cell: (run) => run.event },
  { name: "Project", cell: (run) => run.projectId },
  { name: "Functions", cell: (run) => <HookResults of={run.results} /> },
];

export function LifecycleHooks(): VNode {
  return (
    <>
      <Bindings />
      <Runs />
    </>
  );
}

function Bindings(): VNode {
  const loaded = useLoad(() => call<{ hooks: Binding[] }>("GET", "hooks"), [], { every: 5000 });
  const hooks = loaded.data?.hooks;
  return (
    <Card title="Bindings">
      <LoadError of={loaded} />
      {hooks && (
        <div class="body">
          <p class="muted">
            Functions that run around a backup, or when the system that hosts your projects creates
            or removes one. A failure blocks nothing.
            {hooks.length === 0 && (
              <>
                {" "}No function is bound yet. Tick an event in the settings of a{" "}
                <a href={NEW_FUNCTION}>new function</a>, or deploy with <code>--hook EVENT</code>.
              </>
            )}
          </p>
          <ul class="hook-events">
            {Object.keys(EVENTS).map((event) => (
              <EventTile
                key={event}
                event={event}
                bound={hooks.filter((b) => b.event === event)}
              />
            ))}
          </ul>
        </div>
      )}
    </Card>
  );
}

function EventTile({ event, bound }: { event: string; bound: readonly Binding[] }): VNode {
  return (
    <li>
      <h3>{event}</h3>
      <small>{EVENTS[event]}</small>
      {bound.length === 0 && <span class="muted">None</span>}
      {bound.map(({ id, projectId }) => (
        <div key={id}>
          <FunctionLink id={id} />
          {projectId && <span class="muted">{` for ${projectId}`}</span>}
        </div>
      ))}
    </li>
  );
}

function Runs(): VNode {
  const [event, setEvent] = useState("");
  const loaded = useLoad(
    () => call<{ runs: Run[] }>("GET", `hooks/runs${event && `?event=${event}`}`),
    [event],
    { every: 2000, keep: true },
  );
  const options = [["", "All events"] as const, ...Object.keys(EVENTS)];
  const filter = <Select aria-label="Event" options={options} value={event} onValue={setEvent} />;
  return (
    <Card title="Recent runs" tools={filter}>
      <LoadError of={loaded} />
      <Table
        label="Runs"
        columns={COLUMNS}
        rows={loaded.data?.runs}
        error={loaded.error}
        keyOf={(run) => run.id}
        empty={
          <Empty icon={Webhook} title="No runs yet">
            A backup fires its two events, and <code>{"POST /hooks/{event}"}</code> fires any.
          </Empty>
        }
      />
    </Card>
  );
}
