// What someone has typed under Invoke, as a request.
const HEADER = /^\s*([\w!#$%&'*+.^`|~-]+)\s*:(.*)$/;

/** `Name: value` on each line. */
export function parseHeaders(lines: string): [name: string, value: string][] {
  return lines.split("\n").flatMap((line, index) => {
    if (line.trim() === "") return [];
    const [, name, value] = HEADER.exec(line) ?? [];
    if (name === undefined) throw new Error(`Line ${index + 1} of the headers is not Name: value.`);
    return [[name, value!.trim()]];
  });
}

/** The route for a path and query below the function. Dots cannot lead to another route. */
export function invokePath(id: string, typed: string): string {
  const { pathname, search } = new URL(`http://function/${typed.trim().replace(/^\//, "")}`);
  return `invoke/${id}${pathname === "/" ? "" : pathname}${search}`;
}
