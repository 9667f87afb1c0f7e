import { Buffer } from "node:buffer";

/**
 * Returns a test of whether a header's value is `secret`. Its time depends on the length of the
 * guess alone, and it computes no hash.
 */
export function secretMatcher(secret: string): (guess: string) => boolean {
  // A header's value is bytes, which `Headers` shows as one character each.
  const expected = Buffer.from(secret).toString("latin1");
  return (guess) => {
    let difference = guess.length ^ expected.length;
    for (let index = 0; index < guess.length; index++) {
      difference |= guess.charCodeAt(index) ^ expected.charCodeAt(index % expected.length);
    }
    return difference === 0;
  };
}
