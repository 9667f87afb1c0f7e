// Type-checked and run once Code Generator has written ./gql/.
import assert from "node:assert/strict";
import type { Client } from "@urql/core";
import { client as untyped } from "../urql.js";
import { graphql } from "./gql/index.ts";

const client: Client = untyped;

const Page = graphql(`query Page($after: String, $where: book_Filter) {
  authorConnection(first: 3, after: $after, where: {books: {some: $where}}) {
    nodes { nodeId country } pageInfo { endCursor }
  }
  ticket { nodeId id }
}`);
const Remove = graphql(`mutation Remove($id: BigInt!) {
  deleteTicket(input: {id: $id}) { nodeId holder }
}`);
const Refetch = graphql(`query Refetch($nodeId: ID!) {
  node(nodeId: $nodeId) { __typename nodeId ... on ticket { holder } }
}`);

const first = (await client.query(Page, { where: { price: { gt: 0 } } })).data!;
const after = first.authorConnection.pageInfo.endCursor;
const { nodes } = (await client.query(Page, { after })).data!.authorConnection;
const countries: (string | null)[] = nodes.map(({ country }) => country);
assert.deepEqual(countries, ["CZ"]);

// @ts-expect-error: a BigInt may be a string.
const id: number = first.ticket[2].id;
assert.equal((await client.mutation(Remove, { id })).data?.deleteTicket?.holder, "second");
const { node } = (await client.query(Refetch, { nodeId: first.ticket[1].nodeId })).data!;
assert.equal(node?.__typename === "ticket" && node.holder, "first");

const LookUp = graphql(`query LookUp($mode: Mode) {
  lookUp(text: "a", mode: $mode) { __typename ... on film { nodeId title } ... on Spelling { text } }
}`);
const Retitle = graphql(`mutation Retitle { retitle(title: "Aliens") { nodeId title } }`);
const title: string | null = (await client.mutation(Retitle, {})).data!.retitle.title;
const { lookUp } = (await client.query(LookUp, {})).data!;
const found = lookUp.map((each) => each.__typename === "film" ? each.title : each.text);
assert.deepEqual([title, ...found], ["Aliens", "Aliens", "aEXACT"]);
