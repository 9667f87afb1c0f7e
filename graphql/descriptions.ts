import { z } from "zod";
import type { RouteDescription } from "../foundation/feature.ts";
import { GRAPHQL_BODY } from "./transport/request.ts";

const responses = {
  200: "The result, with `errors` if the operation failed.",
  400: "The request is malformed, or invalid under application/graphql-response+json.",
  401: "A credential is missing or wrong.",
  403: "The caller's role may not be used.",
  429: "The address is past its rate limit.",
  503: "The database is unavailable.",
};

export const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "post",
    path: "/graphql",
    summary: "Runs a GraphQL query or mutation.",
    body: GRAPHQL_BODY,
    responses,
  },
  {
    method: "get",
    path: "/graphql",
    summary: "Runs a GraphQL query, or opens a graphql-transport-ws WebSocket.",
    query: GRAPHQL_BODY.pick({ query: true, operationName: true })
      .extend({ variables: z.string().optional() }),
    responses,
  },
  {
    method: "post",
    path: "/graphql/reload",
    summary: "Reads the database's catalog again, on this replica.",
    responses: { 200: "The schema is current.", 503: "It could not be read; the old one stays." },
  },
];
