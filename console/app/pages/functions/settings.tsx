import { Plus, X } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { Button, Checkbox, Field, TextArea, TextInput } from "../../ui/mod.ts";
import { Schedule } from "../../ui/schedule.tsx";
import { EVENTS } from "../jobs/events.ts";
import { OPERATIONS, type RowEventValues, type Values } from "./values.ts";

interface Props {
  readonly values: Values;
  readonly secretNames: readonly string[];
  onChange(change: Partial<Values>): void;
}

type NamesOf<Type> = { [Name in keyof Values]: Values[Name] extends Type ? Name : never }[
  keyof Values
];

/** Every deploy field, in groups. */
export function Settings({ values, secretNames, onChange }: Props): VNode {
  const bind = <Name extends keyof Values>(name: Name) => ({
    value: values[name],
    onValue: (value: Values[Name]): void => onChange({ [name]: value }),
  });
  const text = (name: NamesOf<string>, label: string, placeholder: string, hint?: string) => (
    <Field label={label} hint={hint}>
      <TextInput {...bind(name)} placeholder={placeholder} />
    </Field>
  );
  const flag = (name: NamesOf<boolean>, label: string) => (
    <Checkbox {...bind(name)}>{label}</Checkbox>
  );
  const { allowedHosts, secrets, schedule } = values;

  return (
    <details class="settings">
      <summary>Settings</summary>
      <Group legend="Callers">
        {text("roles", "Roles", "None", "Callers of these roles may invoke it.")}
        {text("basePath", "Base path", "None", "Put before the path of each request.")}
        {flag("public", "Public: callable without the secret")}
      </Group>
      <Group legend="Database">
        {flag("database", "May use ctx.sql, ctx.graphql and ctx.enqueue")}
        {text("runAs", "Run as", "The caller", "The role of its statements, whoever calls.")}
        <div class="whole">
          <Field label="GraphQL fields" hint="SDL that adds fields to Query or Mutation.">
            <TextArea {...bind("graphql")} rows={3} placeholder="extend type Query { … }" />
          </Field>
        </div>
      </Group>
      <Group legend="Row events and jobs">
        <RowEvents {...bind("on")} />
        {text("retries", "Retries", "10")}
        {text("concurrency", "Concurrency", "8")}
        {flag("ordered", "Deliver the events of one row in order")}
      </Group>
      <Group legend="Scheduled runs">
        <div class="whole">
          <Field
            label="Schedule"
            hint={schedule.trim()
              ? <Schedule line={schedule.trim()} />
              : "A cron line, such as */15 * * * *"}
          >
            <TextInput {...bind("schedule")} placeholder="None" />
          </Field>
        </div>
        {flag("catchUp", "After an outage, run once for what was missed")}
      </Group>
      <Group legend="Lifecycle hooks">
        <Choices of={Object.keys(EVENTS)} {...bind("hookType")} />
        {text("projectId", "Project", "Every project", "Fire as a hook only for this one.")}
      </Group>
      <Group legend="Limits">
        {text("timeoutMs", "Timeout in ms", "The service's default")}
        {text("memoryMb", "Memory in MB", "The service's default")}
        <Checkbox
          value={allowedHosts !== null}
          onValue={(limited) => onChange({ allowedHosts: limited ? "" : null })}
        >
          Limit the hosts it may reach
        </Checkbox>
        {allowedHosts !== null && (
          <Field label="Allowed hosts" hint="Leave it empty to allow none.">
            <TextInput {...bind("allowedHosts")} value={allowedHosts} placeholder="example.com" />
          </Field>
        )}
      </Group>
      <Group legend="Secrets">
        <small class="whole">
          {secretNames.length > 0 ? `Set: ${secretNames.join(", ")}` : "None are set."}
        </small>
        <Checkbox
          value={secrets !== null}
          onValue={(replace) => onChange({ secrets: replace ? "" : null })}
        >
          Replace the secrets
        </Checkbox>
        {secrets !== null && (
          <Field label="New secrets" hint="One a line. They replace all that are set.">
            <TextArea {...bind("secrets")} value={secrets} rows={3} placeholder="NAME=value" />
          </Field>
        )}
      </Group>
    </details>
  );
}

function Group({ legend, children }: { legend: string; children: ComponentChildren }): VNode {
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div class="group">{children}</div>
    </fieldset>
  );
}

interface Bound<Value> {
  readonly value: Value;
  onValue(value: Value): void;
}

function Choices(
  { of: names, value, onValue }: Bound<readonly string[]> & { of: readonly string[] },
): VNode {
  const set = (name: string, on: boolean): void =>
    onValue(names.filter((each) => each === name ? on : value.includes(each)));
  return (
    <div class="checks whole">
      {names.map((name) => (
        <Checkbox
          key={name}
          value={value.includes(name)}
          onValue={(on) => set(name, on)}
        >
          {name}
        </Checkbox>
      ))}
    </div>
  );
}

function RowEvents({ value: events, onValue }: Bound<readonly RowEventValues[]>): VNode {
  const add = (): void => onValue([...events, { table: "", operations: OPERATIONS, columns: "" }]);
  return (
    <div class="whole row-events">
      {events.map((event, index) => {
        const change = (part: Partial<RowEventValues>): void =>
          onValue(events.with(index, { ...event, ...part }));
        return (
          <div key={index} class="group" role="group" aria-label={`Row event ${index + 1}`}>
            <Field label="Table">
              <TextInput value={event.table} onValue={(table) => change({ table })} />
            </Field>
            <Field label="Columns that must change">
              <TextInput
                value={event.columns}
                onValue={(columns) => change({ columns })}
                placeholder="Any"
              />
            </Field>
            <div class="whole tools">
              <Choices
                of={OPERATIONS}
                value={event.operations}
                onValue={(operations) => change({ operations })}
              />
              <Button
                small
                variant="quiet"
                icon={X}
                label="Remove this table"
                onClick={() => onValue(events.toSpliced(index, 1))}
              />
            </div>
          </div>
        );
      })}
      <Button small icon={Plus} onClick={add}>Follow a table</Button>
    </div>
  );
}
