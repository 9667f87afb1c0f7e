import type * as Zlib from "node:zlib";
import type { Candidate, ZstdParameters } from "./zstd_levels.ts";

export type Chunk = Uint8Array<ArrayBuffer>;

/** Makes one frame. It takes the place of `content`, whose buffer must have room for it to grow. */
export type Packer = (content: Chunk) => Chunk;

/**
 * Packs with the first of `candidates` that does as well as gzip on a sample. A dump holds one table
 * after another, so it chooses again when a frame is unlike the sampled one, and now and then.
 * Data that changes too often for that gets the last candidate.
 *
 * A thread runs this function from its source text, so it must use nothing else of this module.
 */
export function createPacker(
  zlib: Pick<typeof Zlib, "deflateSync" | "zstdCompressSync">,
  candidates: readonly Candidate[],
): Packer {
  const SAMPLE_SLICES = 4;
  const SLICE_BYTES = 32 * 1024;
  /** These changes, in a frame's ratio or in its mix of bytes, point to other data. */
  const RATIO_DRIFT = 0.08;
  const MIX_DRIFT = 0.2;
  const FRAMES_PER_CHOICE = 64;
  /** A choice takes as long as several frames, so they must earn it. A few can be saved up. */
  const CHOICE_COST = 12;
  const MAX_CREDIT = 4 * CHOICE_COST;

  let count = 0;
  let credit = MAX_CREDIT;
  let choice: { candidate: Candidate; ratio: number; mix: number[]; until: number } | undefined;

  const mean = (values: number[]): number => values.reduce((a, b) => a + b) / values.length;

  // A result that fits one chunk, larger than `Buffer.poolSize`, has memory of its own. That is
  // freed at once, since the collector would let tens of megabytes pile up.
  const chunkSizeFor = (content: Chunk): number => content.length + 64 * 1024;
  const compress = (content: Chunk, params: ZstdParameters): Uint8Array =>
    zlib.zstdCompressSync(content, { params, chunkSize: chunkSizeFor(content) });
  function release({ buffer, length }: Uint8Array): number {
    (buffer as ArrayBuffer).transfer(0);
    return length;
  }

  /** From all over the frame, which may hold several tables. */
  function sampleOf(content: Chunk): Chunk {
    const stride = Math.floor(content.length / SAMPLE_SLICES);
    const length = Math.min(SLICE_BYTES, stride);
    const sample = new Uint8Array(SAMPLE_SLICES * length);
    for (let slice = 0; slice < SAMPLE_SLICES; slice++) {
      sample.set(content.subarray(slice * stride, slice * stride + length), slice * length);
    }
    return sample;
  }

  /** The shares of digits, letters, punctuation and so on, which a byte's upper half tells apart. */
  function mixOf(content: Chunk): number[] {
    const counts = Array<number>(16).fill(0);
    let total = 0;
    for (let start = 0; start < content.length; start += 64 * 1024) {
      const end = Math.min(start + 1024, content.length);
      for (let at = start; at < end; at++) counts[content[at]! >> 4]!++;
      total += end - start;
    }
    return counts.map((each) => each / total);
  }

  const distance = (a: number[], b: number[]): number =>
    a.reduce((sum, share, at) => sum + Math.abs(share - b[at]!), 0);

  /**
   * Deno's deflate is not the zlib that pg_dump uses. Its level 6 is up to 5% off either way, while
   * the mean of these two is from 3% under to 1% over, on rows of many kinds.
   */
  function gzipSizeOf(sample: Chunk): number {
    const chunkSize = chunkSizeFor(sample);
    return mean([7, 9].map((level) => release(zlib.deflateSync(sample, { level, chunkSize }))));
  }

  function choose(content: Chunk): Candidate {
    const sample = sampleOf(content);
    const gzip = gzipSizeOf(sample);
    const known: Record<string, number> = {};
    const sizeWith = (params: ZstdParameters): number =>
      known[JSON.stringify(params)] ??= release(compress(sample, params));
    const sizes = candidates.map((turns) => mean(turns.map(sizeWith)));
    release(sample);
    const least = Math.min(...sizes);
    // A sample can flatter zstd by a few percent, so a narrow win must also be close to the best.
    const enough = Math.max(0.97 * gzip, Math.min(0.995 * gzip, 1.05 * least));
    // Where nothing beats gzip, the last percent is not worth a slower candidate.
    const limit = least <= enough ? enough : 1.01 * least;
    return candidates[sizes.findIndex((size) => size <= limit)]!;
  }

  function frameOf(content: Chunk): Uint8Array {
    const packWith = (turns: Candidate): Uint8Array =>
      compress(content, turns[count % turns.length]!);
    count++;
    credit = Math.min(credit + 1, MAX_CREDIT);
    // The ratio alone would miss a table that, by chance, packs as before with the wrong candidate.
    const mix = mixOf(content);
    if (choice && count < choice.until && distance(mix, choice.mix) <= MIX_DRIFT) {
      const frame = packWith(choice.candidate);
      if (Math.abs(frame.length / content.length / choice.ratio - 1) <= RATIO_DRIFT) return frame;
      release(frame);
    }
    choice = undefined;
    if (candidates.length === 1 || credit < CHOICE_COST) return packWith(candidates.at(-1)!);
    credit -= CHOICE_COST;
    const candidate = choose(content);
    const frame = packWith(candidate);
    choice = {
      candidate,
      ratio: frame.length / content.length,
      mix,
      until: count + FRAMES_PER_CHOICE,
    };
    return frame;
  }

  return (content) => {
    const frame = frameOf(content);
    const result = new Uint8Array(content.buffer, 0, frame.length);
    result.set(frame);
    release(frame);
    return result;
  };
}
