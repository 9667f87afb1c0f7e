import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError, call } from "../../api.ts";
import { useConsole } from "../../context.ts";
import { parseExactly, parseTyped } from "../../json.ts";
import {
  Checkbox,
  Dialog,
  Editor,
  LoadError,
  Loading,
  Output,
  Select,
  useLoad,
} from "../../ui/mod.ts";
import { operationsIn } from "./operation.ts";
import { layOut } from "./sql_layout.ts";

interface Statement {
  readonly sql: string;
  readonly parameters: readonly (string | null)[];
  readonly plan: string | null;
}

interface Explanation {
  readonly statements?: readonly Statement[];
  readonly errors?: readonly { message: string }[];
}

interface Props {
  readonly query: string;
  readonly variables: string;
  onClose(): void;
}

/** The statements that an operation becomes, and how PostgreSQL runs them. */
export function ExplainDialog({ query, variables, onClose }: Props): VNode {
  const { viewAs } = useConsole();
  const names = operationsIn(query).flatMap(({ name }) => name ?? []);
  const [operationName, setOperationName] = useState(names[0]);
  const [analyze, setAnalyze] = useState(false);
  const explained = useLoad(async (signal) => {
    const request = {
      query,
      operationName,
      variables: parseTyped("The variables", variables.trim() || "{}"),
      analyze,
      ...viewAs && { role: viewAs.role, claims: parseExactly(viewAs.claims) },
    };
    return await call<Explanation>("POST", "graphql/explain", request, { signal }).catch(
      (error) => {
        if (error instanceof ApiError && error.answer.errors) return error.answer as Explanation;
        throw error;
      },
    );
  }, [operationName, analyze]);
  const { statements, errors } = explained.data ?? {};

  return (
    <Dialog title="SQL and plan" shape="side" onClose={onClose}>
      <div class="tools">
        {names.length > 1 && (
          <Select
            aria-label="Operation"
            options={names}
            value={operationName!}
            onValue={setOperationName}
          />
        )}
        <Checkbox value={analyze} onValue={setAnalyze}>
          Run it for real timings, and roll it back
        </Checkbox>
      </div>
      <LoadError of={explained} />
      {errors?.map(({ message }) => <p key={message} class="notice bad">{message}</p>)}
      {explained.loading && <Loading />}
      {statements?.length === 0 && <p class="muted">This operation needs no SQL.</p>}
      {statements?.map((statement, index) => (
        <StatementView
          key={index}
          {...statement}
          suffix={statements.length > 1 ? ` ${index + 1}` : ""}
        />
      ))}
    </Dialog>
  );
}

function StatementView({ sql, parameters, plan, suffix }: Statement & { suffix: string }): VNode {
  const values = parameters.map((value, index) =>
    `$${index + 1} = ${value === null ? "NULL" : `'${value.replaceAll("'", "''")}'`}`
  );
  return (
    <section class="explained">
      <h3>Statement{suffix}</h3>
      <Editor compact language="sql" label={`Statement${suffix}`} value={layOut(sql)} />
      {values.length > 0 && <Output label={`Parameters${suffix}`}>{values.join("\n")}</Output>}
      <h3>Plan{suffix}</h3>
      {plan === null
        ? <p class="muted">PostgreSQL gives no plan for this statement without running it.</p>
        : <Output label={`Plan${suffix}`}>{plan}</Output>}
    </section>
  );
}
