import { z } from "zod";
import type { RouteDescription } from "../../foundation/feature.ts";
import { deploySchema } from "../deploy/deploy_request.ts";
import { secretsChangeSchema } from "../deploy/secrets_request.ts";
import { logsQuery, rollbackSchema, scriptQuery } from "./routes.ts";

const NOT_FOUND = "There is no such function.";
const INVOKE_RESPONSES = {
  200: "The handler's result as JSON, or the HTTP response that it returned.",
  400: "The function threw ctx.error, the body is not the JSON that its content type promises, " +
    "or it asks for a WebSocket.",
  401:
    "The function has roles, or uses the database as its caller, and there is no valid credential.",
  403: "The function is not public, and the caller has neither the secret nor one of its roles.",
  404: NOT_FOUND,
  413: "The body is larger than 6 MiB, or than FUNCTION_MAX_BODY_MB where it streams.",
  429: "The function has too many calls in flight.",
  500: "The handler threw, crashed or returned what cannot be sent, or its transaction failed.",
  503: "The function keeps crashing, was deleted during the call, or got no connection.",
  504: "The call took longer than the function's timeout.",
};

export const DESCRIPTIONS: readonly RouteDescription[] = [
  {
    method: "post",
    path: "/deploy",
    summary: "Deploy a function. A field that is left out keeps its value, and null clears it.",
    body: deploySchema,
    responses: {
      201: "The function's id, URL and version, and where they apply: unchanged, droppedSecrets, " +
        "ignored, durable and warnings.",
      400:
        "A field is misspelt or not valid, a role is unknown, or the code does not load or has no handler.",
      409: "The limit on the number of functions is reached.",
      413: "The code or the secrets are too large.",
      503: "The database cannot be reached, or no Worker can start.",
    },
  },
  {
    method: "post",
    path: "/invoke/{id}",
    summary:
      "Call a function with a JSON body. Any method, content type and further path are accepted.",
    body: z.unknown(),
    responses: INVOKE_RESPONSES,
  },
  {
    method: "get",
    path: "/invoke/{id}",
    summary: "Call a function with the request's method, URL, headers and body.",
    responses: INVOKE_RESPONSES,
  },
  {
    method: "delete",
    path: "/delete/{id}",
    summary: "Delete a function with its versions, and end its Worker.",
    responses: { 200: "The function is deleted.", 404: NOT_FOUND },
  },
  {
    method: "get",
    path: "/scripts",
    summary: "List the functions.",
    responses: { 200: "Each function with its version and its calls on this replica." },
  },
  {
    method: "get",
    path: "/stats",
    summary: "Count and list the functions.",
    responses: { 200: "The number of functions, the limit and the list." },
  },
  {
    method: "get",
    path: "/scripts/{id}",
    summary: "Show the code and settings of a function's current version, or of another.",
    query: scriptQuery,
    responses: { 200: "The code, the settings and the names of the secrets.", 404: NOT_FOUND },
  },
  {
    method: "get",
    path: "/scripts/{id}/versions",
    summary: "List the versions of a function that are kept.",
    responses: { 200: "The versions, newest first.", 404: NOT_FOUND },
  },
  {
    method: "get",
    path: "/scripts/{id}/secrets",
    summary: "List the names of a function's secrets.",
    responses: { 200: "The names, never the values.", 404: NOT_FOUND },
  },
  {
    method: "post",
    path: "/scripts/{id}/secrets",
    summary: "Set and unset secrets in a new version, and keep the others.",
    body: secretsChangeSchema,
    responses: {
      200: "The function's id, URL and version, and the names of its secrets.",
      400: "A name is not valid, or the code does not load with these secrets.",
      404: NOT_FOUND,
      413: "The secrets are too large.",
    },
  },
  {
    method: "post",
    path: "/scripts/{id}/rollback",
    summary: "Make an earlier version current, with its settings and secrets.",
    body: rollbackSchema,
    responses: {
      200: "The function's id, URL and version.",
      400: "The version's code no longer loads.",
      404: "There is no such function or version.",
    },
  },
  {
    method: "get",
    path: "/logs/{id}",
    summary: "Read the last 200 lines that a function logged on this replica.",
    query: logsQuery,
    responses: { 200: "The lines, oldest first.", 404: NOT_FOUND },
  },
];
