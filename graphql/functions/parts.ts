import type { Logger } from "../../foundation/log.ts";
import type { Catalog } from "../catalog/model.ts";
import type { Compiler, GraphqlRequest, Job } from "../compiler.ts";
import type { SessionRules } from "../execution/session.ts";
import type { FieldFunction, FunctionHost } from "../function_contract.ts";
import type { GraphqlSettings } from "../settings.ts";

/** What the code of this folder is given by the rest of the feature. */
export interface Parts {
  readonly host: FunctionHost;
  readonly settings: GraphqlSettings;
  readonly log: Logger;
  /** The function as it is now, which may be newer than the schema. */
  find(id: string): FieldFunction | undefined;
  rules(): SessionRules;
  /** With `compiler`, or else with the current one. No caller is kept from introspection. */
  compile(request: GraphqlRequest, role: string | undefined, compiler?: Compiler): Promise<Job>;
  successorOf(catalog: Catalog): Promise<Compiler | undefined>;
  onWrite(): void;
  onFieldCall(field: string, outcome: "ok" | "error" | "forbidden"): void;
}
