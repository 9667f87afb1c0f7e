import { tmpdir } from "node:os";
import { createStaging, type Staging, sweepStaging } from "../files/staging.ts";

/** A private folder in TMPDIR. Those of processes that were killed go first. */
export async function temporaryFolder(): Promise<Staging> {
  await sweepStaging(tmpdir());
  return await createStaging(tmpdir());
}
