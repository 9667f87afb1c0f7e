import { invalidOption } from "../options/configuration.ts";
import type { Options } from "../options/keys.ts";
import type { Store, StoredFile } from "./sets.ts";

/** A folder in an S3 bucket. Failures are `S3_FAILED`, after retries. */
export interface Bucket extends Store, Disposable {
  /** The objects whose keys start with `prefix`. */
  list(prefix: string): Promise<StoredFile[]>;
  upload(path: string, file: StoredFile): Promise<void>;
  /** The whole object, or an error: a transfer that breaks is resumed. */
  read(file: StoredFile): AsyncGenerator<Uint8Array>;
}

/** Throws `INVALID_OPTION` if the S3 options cannot work. */
export function checkBucketOptions(options: Options): void {
  if (!options.s3_bucket) throw invalidOption("S3 needs a bucket: set --s3-bucket or s3_bucket.");
  if (Boolean(options.s3_key_id) !== Boolean(options.s3_secret)) {
    throw invalidOption("Give both --s3-key-id and --s3-secret, or neither.");
  }
  const endpoint = endpointOf(options);
  if (endpoint !== undefined && !/^https?:$/.test(URL.parse(endpoint)?.protocol ?? "")) {
    throw invalidOption("The S3 endpoint must be a host or an http:// or https:// URL.");
  }
}

/** Sends no request yet. */
export async function openBucket(options: Options, signal: AbortSignal): Promise<Bucket> {
  checkBucketOptions(options);
  return new (await import("./s3.ts")).S3Bucket(options, endpointOf(options), signal);
}

function endpointOf({ s3_endpoint: endpoint, s3_tls: tls }: Options): string | undefined {
  if (endpoint === undefined || endpoint.includes("://")) return endpoint;
  return `${tls ? "https" : "http"}://${endpoint}`;
}
