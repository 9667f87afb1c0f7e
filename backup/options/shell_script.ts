import { faultAt } from "./text_file.ts";

/** A command of a shell script: an assignment, or something else if it has no `name`. */
export interface ShellCommand {
  readonly line: number;
  readonly name?: string;
  /** `undefined` where only a shell could work the value out. */
  readonly value?: string | readonly string[];
}

/** Finds the assignments of a shell script, without running it. */
export function parseShellScript(text: string, path: string): ShellCommand[] {
  return new Scanner(text, path).commands();
}

class Scanner {
  readonly #text: string;
  readonly #path: string;
  readonly #variables = new Map<string, string | undefined>();
  #index = 0;
  #line = 1;
  #expanded = 0;
  /** The value being read depends on something outside the file. */
  #dynamic = false;

  constructor(text: string, path: string) {
    this.#text = text;
    this.#path = path;
  }

  commands(): ShellCommand[] {
    const commands: ShellCommand[] = [];
    while (this.#take(/[\s;]*/y), this.#index < this.#text.length) {
      const line = this.#line;
      if (this.#take(/#.*|(export|readonly)[^\S\n]+(\w+[^\S\n]*(?=[\n;#]|$))?/y)) continue;
      if (this.#take(/(if|case|for|while|until|function)\s|\w+\s*\(\)/y)) {
        throw faultAt(this.#path, line, "conditions, loops and functions cannot be converted");
      }
      if (this.#take(/PGBK_\w+[^\S\n]+=/iy)) {
        throw faultAt(this.#path, line, "a shell assignment has no space before its =");
      }
      const name = this.#take(/[A-Za-z_]\w*=/y)?.[0].slice(0, -1);
      if (name === undefined) {
        this.#take(/[^\n]*/y);
        commands.push({ line });
        continue;
      }
      this.#dynamic = false;
      const read = this.#take(/\(/y) ? this.#array(line) : this.#word(line);
      const value = this.#dynamic ? undefined : read;
      this.#variables.set(name, typeof value === "string" ? value : undefined);
      commands.push({ line, name, value });
      if (!this.#take(/(?=[^\S\n]*([\n;#]|$|[A-Za-z_]\w*=))/y)) {
        throw faultAt(this.#path, line, `the value of ${name} needs quotes around it`);
      }
    }
    return commands;
  }

  #array(line: number): string[] {
    const items: string[] = [];
    while (this.#take(/(\s|\\\n)*/y), !this.#take(/\)/y)) {
      if (this.#take(/#.*/y)) continue;
      const start = this.#index;
      items.push(this.#word(line));
      if (this.#index === start) throw faultAt(this.#path, line, "the ( is never closed");
    }
    return items;
  }

  #word(line: number): string {
    let word = "";
    let quoted = false;
    for (;;) {
      let match: RegExpExecArray | null;
      if (this.#take(/"/y)) quoted = !quoted;
      else if (this.#take(/\\\n/y)) continue;
      else if ((match = this.#take(quoted ? /\\(["\\$`])/y : /\\(.)|'([^']*)'/sy))) {
        word += match[1] ?? match[2];
      } else if ((match = this.#take(/\$(?:(\w+)|\{(\w+)\})/y))) {
        const known = this.#variables.get(match[1] ?? match[2]!);
        // The cap stops a file whose variables double each other.
        if (known === undefined || (this.#expanded += known.length) > 1e6) this.#dynamic = true;
        else word += known;
      } else if (this.#take(/\$\([^()]*\)|\$[({]|`[^`]*`/y)) this.#dynamic = true;
      else if ((match = this.#take(quoted ? /./sy : /[^\s;()']/y))) word += match[0];
      else if (quoted || this.#take(/'/y)) {
        throw faultAt(this.#path, line, "a quote is never closed");
      } else return word;
    }
  }

  #take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#index;
    const match = pattern.exec(this.#text);
    if (match === null) return null;
    this.#index = pattern.lastIndex;
    for (const character of match[0]) if (character === "\n") this.#line++;
    return match;
  }
}
