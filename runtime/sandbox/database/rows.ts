import type { Reading, SqlAnswer } from "./messages.ts";

type Read = (text: string) => unknown;

const READERS: Readonly<Record<Reading, Read>> = {
  text: (text) => text,
  number: Number,
  boolean: (text) => text === "t",
  json: (text) => JSON.parse(text),
  time: readTime,
  bytes: readBytes,
};

/** An object for each row. `count` and `command` stay out of the list's JSON. */
export function rowsOf({ columns, rows, command, count }: SqlAnswer): Record<string, unknown>[] {
  const readers = columns.map(([, reading, delimiter]): Read =>
    delimiter ? (text) => readArray(text, READERS[reading], delimiter) : READERS[reading]
  );
  // Made this way, a column named __proto__ is one like any other.
  const empty = Object.fromEntries(columns.map(([name]) => [name, null]));
  const objects = rows.map((row) => {
    const object: Record<string, unknown> = { ...empty };
    row.forEach((text, at) => object[columns[at]![0]] = text === null ? null : readers[at]!(text));
    return object;
  });
  return Object.defineProperties(objects, {
    count: { value: count ?? rows.length },
    command: { value: command },
  });
}

const TIME =
  /^(\d+)-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d+))?)?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?( BC)?$/;

/** One with no zone is read as UTC. What a Date cannot hold, such as `infinity`, stays text. */
function readTime(text: string): Date | string {
  const parts = TIME.exec(text);
  if (parts === null) return text;
  const part = (index: number): number => Number(parts[index] ?? 0);
  const offset = (part(9) * 3600 + part(10) * 60 + part(11)) * (parts[8] === "-" ? -1 : 1);
  const time = new Date(0);
  time.setUTCFullYear(parts[12] ? 1 - part(1) : part(1), part(2) - 1, part(3));
  time.setUTCHours(part(4), part(5), part(6) - offset, Number(`${parts[7] ?? ""}000`.slice(0, 3)));
  if (Number.isNaN(time.getTime())) return text;
  return withMicroseconds(time, parts[7]?.slice(3));
}

/** A Date holds milliseconds. Until it is changed its JSON has the rest, so it finds its row again. */
function withMicroseconds(time: Date, digits: string | undefined): Date {
  if (!digits) return time;
  const read = time.getTime();
  const toJSON = (): string =>
    time.getTime() === read
      ? time.toISOString().replace("Z", `${digits}Z`)
      : Date.prototype.toJSON.call(time);
  return Object.defineProperty(time, "toJSON", { value: toJSON, configurable: true });
}

function readBytes(text: string): Uint8Array {
  if (text.startsWith("\\x")) return Uint8Array.fromHex(text.slice(2));
  // With bytea_output = escape.
  const plain = text.replace(
    /\\(\\|\d{3})/g,
    (_, escaped) => escaped === "\\" ? escaped : String.fromCharCode(parseInt(escaped, 8)),
  );
  return Uint8Array.from(plain, (character) => character.charCodeAt(0));
}

function readArray(text: string, read: Read, delimiter: string): unknown[] {
  const open: unknown[][] = [[]];
  // Bounds that do not start at 1 come first, as in [0:1]={a,b}.
  for (let at = text.indexOf("{"); at < text.length; at++) {
    const start = at;
    const list = open.at(-1)!;
    if (text[at] === "{") {
      open.push([]);
      list.push(open.at(-1));
    } else if (text[at] === "}") open.pop();
    else if (text[at] === '"') {
      while (++at < text.length && text[at] !== '"') if (text[at] === "\\") at++;
      list.push(read(text.slice(start + 1, at).replace(/\\(.)/gs, "$1")));
    } else if (text[at] !== delimiter) {
      while (at + 1 < text.length && text[at + 1] !== delimiter && text[at + 1] !== "}") at++;
      const element = text.slice(start, at + 1);
      list.push(element === "NULL" ? null : read(element));
    }
  }
  return open[0]![0] as unknown[];
}
