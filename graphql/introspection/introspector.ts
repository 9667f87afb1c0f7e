import { Buffer } from "node:buffer";
import type { GraphQLSchema } from "graphql";
import type { Catalog } from "../catalog/model.ts";
import type { Operation } from "../document/prepare.ts";
import type { Variables } from "../document/variables.ts";
import type { Introspection } from "../plan/plan.ts";
import { MB } from "../settings.ts";
import type { Answer } from "../values/answer.ts";
import { joinTexts, type LongText } from "../values/long_text.ts";
import { Answers, SHORT } from "./answers.ts";
import { type Member, Selector } from "./selection.ts";
import { checkSize, type Size } from "./writer.ts";

/** How many fields an operation may resolve: several times what the standard query does. */
const BUDGET = { base: 50_000, table: 5000, column: 2000, routine: 1000, label: 50 };
/** Aliases may be long. A field of the standard query takes 18 bytes, and a string 512 MB at most. */
const BYTES = { field: 64, least: 128 * MB, most: 500 * MB };

/** Stands for the value of an introspection field. JSON text never holds it unescaped. */
export const PLACEHOLDER = "\x01";

/** Puts the values of the introspection fields in place of their placeholders. */
export type Introspect = (data: LongText, abandoned?: () => boolean) => Promise<Answer>;

/** Answers `__schema` and `__type` for one version of the schema. */
export class Introspector {
  readonly #limit: Size;
  readonly #answers: Answers;

  constructor(private readonly schema: GraphQLSchema, { tables, routines, types }: Catalog) {
    const costs = [
      ...tables.map(({ columns }) => BUDGET.table + BUDGET.column * columns.length),
      ...routines.map(({ parameters }) => BUDGET.routine * (1 + parameters.length)),
      ...types.map(({ labels, attributes }) =>
        BUDGET.table + BUDGET.label * labels.length + BUDGET.column * attributes.length
      ),
    ];
    const fields = costs.reduce((sum, cost) => sum + cost, BUDGET.base);
    const bytes = Math.min(Math.max(fields * BYTES.field, BYTES.least), BYTES.most);
    this.#answers = new Answers(this.#limit = { fields, bytes });
  }

  forRequest(
    fields: readonly Introspection[],
    operation: Operation,
    { variables }: Variables,
  ): Introspect {
    return async (data, abandoned = () => false) => {
      const selector = new Selector(this.schema, operation, variables);
      // Aliases let a small document ask for the whole schema hundreds of times.
      const total = { fields: 0, bytes: 0 };
      const values: Answer[] = [];
      for (const { nodes } of fields) {
        values.push(await this.#value(selector.root(nodes), total, abandoned));
      }
      return joinTexts(
        [data].flat().flatMap((piece): Answer[] =>
          typeof piece !== "string" ? [[piece]] : piece.split(PLACEHOLDER)
            .flatMap((text, index) => index === 0 ? [text] : [values.shift()!, text])
        ),
      );
    };
  }

  async #value(
    root: Member,
    total: { fields: number; bytes: number },
    abandoned: () => boolean,
  ): Promise<Answer> {
    const { fields, bytes, chunks } = await this.#answers.get(root, abandoned);
    total.fields += fields;
    total.bytes += bytes;
    checkSize(total, this.#limit);
    if (bytes <= SHORT) return Buffer.concat(chunks).toString();
    return [{
      byteLength: bytes,
      chunkCount: chunks.length,
      chunk: (index) => this.#answers.chunk(root, index, abandoned),
    }];
  }
}
