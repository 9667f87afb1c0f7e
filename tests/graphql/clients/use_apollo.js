import assert from "node:assert/strict";
import { gql } from "@apollo/client";
import { client } from "./apollo.js";
import * as operations from "./src/operations.js";
import { visit } from "./visit.js";

const parsed = (name) => gql(operations[name].replace(/@connection\(.*\)/, ""));

await visit({
  fetch: async (name, variables) =>
    (await client.query({ query: parsed(name), variables, fetchPolicy: "network-only" })).data,
  cached: (name) => client.readQuery({ query: parsed(name) }),
  async more(name, variables) {
    await client.watchQuery({ query: parsed(name) }).fetchMore({ variables });
    return this.cached(name);
  },
  mutate: async (name, variables) =>
    (await client.mutate({ mutation: parsed(name), variables })).data,
});

// A function's mutation returns a row, which updates what a function's query has cached.
const query = gql`{ lookUp(text: "a") { ... on film { nodeId title } ... on Spelling { text } } }`;
await client.query({ query });
await client.mutate({ mutation: gql`mutation { retitle(title: "Prey") { nodeId title } }` });
const shown = client.readQuery({ query }).lookUp.map(({ title, text }) => title ?? text);
assert.deepEqual(shown, ["Prey", "aEXACT"]);
