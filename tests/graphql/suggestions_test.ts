import assert from "node:assert/strict";
import { buildSchema, FieldsOnCorrectTypeRule, KnownTypeNamesRule, parse, validate } from "graphql";
import { KnownFieldsRule, KnownTypesRule } from "../../graphql/document/suggestions.ts";

function schemaOf(count) {
  const names = Array.from({ length: count }, (_, n) => `part${n}`).concat("invoice", "invoices");
  return buildSchema(`interface Named { name: String }
    ${names.map((name) => `type ${name}_Row implements Named { name: String, id: ID }`).join(" ")}
    type Query { named: Named, ${names.map((name) => `${name}: ${name}_Row`)} }`);
}

Deno.test("spelling hints are those of graphql-js, in a small schema and in a large one", () => {
  const document = parse(`{ invoce { id } nvoice { id } INVOICE { id } part7x { id } toString
    invoice { nme } named { id ... on invoice_Rw { id } ... on Part12_row { id } ... on valueOf { id } } }`);
  for (const schema of [schemaOf(20), schemaOf(1200)]) {
    const messages = (...rules) => validate(schema, document, rules).map(({ message }) => message);
    const ours = messages(KnownFieldsRule, KnownTypesRule);
    assert.deepEqual(ours, messages(FieldsOnCorrectTypeRule, KnownTypeNamesRule));
    assert.equal(ours.length, 10);
    assert.match(ours[0], /Did you mean "invoice" or "invoices"/);
  }
});
