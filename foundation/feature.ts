import type { Hono } from "hono";
import type { z } from "zod";

/** What the server has established about a request before a feature's route sees it. */
export interface HttpEnv {
  Bindings: Deno.ServeHandlerInfo<Deno.NetAddr>;
  Variables: {
    /** The request carries the administrator's secret, or the service has none. */
    admin: boolean;
    requestId: string;
    /** The peer, or the client that a trusted proxy names. */
    clientAddress: string;
  };
}

/** One route as the OpenAPI document shows it, with the schemas that validate it. */
export interface RouteDescription {
  readonly method: "get" | "post" | "delete";
  /** With parameters in braces: `/scripts/{id}`. */
  readonly path: string;
  readonly summary: string;
  readonly query?: z.ZodObject;
  readonly body?: z.ZodType;
  /** A sentence for each status. */
  readonly responses: Readonly<Record<number, string>>;
}

/** A part of the service that the server mounts at the root and stops at shutdown. */
export interface Feature {
  readonly routes: Hono<HttpEnv>;
  readonly descriptions: readonly RouteDescription[];
  /** Called once the requests in flight have finished. */
  close(): Promise<void>;
}
