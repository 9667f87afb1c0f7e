import { hash } from "node:crypto";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { accepts } from "hono/accepts";
import { getMimeType } from "hono/utils/mime";
import type { Context } from "hono";

/** A file of the console, ready to be sent. */
export interface Asset {
  readonly type: string;
  readonly etag: string;
  readonly plain: Uint8Array<ArrayBuffer>;
  readonly gzipped: Uint8Array<ArrayBuffer>;
}

/** By their paths below `/console/`. A request only ever picks from these, and names no file. */
export type Assets = ReadonlyMap<string, Asset>;

export async function assetsOf(texts: Readonly<Record<string, string>>): Promise<Assets> {
  const assets = new Map<string, Asset>();
  for (const [name, text] of Object.entries(texts)) {
    const plain = new TextEncoder().encode(text);
    assets.set(name, {
      type: getMimeType(name) ?? "text/plain; charset=utf-8",
      etag: `W/"${hash("sha256", plain, "base64url")}"`,
      plain,
      gzipped: new Uint8Array(await promisify(gzip)(plain)),
    });
  }
  return assets;
}

/** A browser asks each time whether its copy is current, so an upgrade never mixes two releases. */
export function responseOf(asset: Asset, c: Context, extra: Record<string, string>): Response {
  const { type, etag } = asset;
  const headers = { ...extra, etag, "cache-control": "no-cache", vary: "Accept-Encoding" };
  if (c.req.header("if-none-match")?.includes(etag)) return c.body(null, 304, headers);
  const encoding = accepts(c, { header: "Accept-Encoding", supports: ["gzip"], default: "" });
  return encoding === "gzip"
    ? c.body(asset.gzipped, 200, { ...headers, "content-type": type, "content-encoding": "gzip" })
    : c.body(asset.plain, 200, { ...headers, "content-type": type });
}
