/**
 * Splits text into words as a POSIX shell does, with no expansion. Returns `undefined` for a quote
 * that is never closed or a backslash with nothing after it.
 */
export function splitWords(text: string): string[] | undefined {
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (let index = 0; index < text.length; index++) {
    const character = text[index]!;
    if (character === quote) quote = undefined;
    else if (character === "\\" && quote !== "'") {
      const next = text[++index];
      if (next === undefined) return undefined;
      if (next === "\n") continue;
      word = (word ?? "") + (quote && !'"\\$`'.includes(next) ? `\\${next}` : next);
    } else if (quote) word += character;
    else if (character === "'" || character === '"') {
      quote = character;
      word ??= "";
    } else if (/\s/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else word = (word ?? "") + character;
  }
  if (word !== undefined) words.push(word);
  return quote ? undefined : words;
}

/** The text that `splitWords` turns back into `words`. */
export function joinWords(words: readonly string[]): string {
  return words
    .map((word) => /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)
    .join(" ");
}
