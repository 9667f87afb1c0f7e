import { quoteName } from "../server.ts";

/** A statement of a script that pg_dump, pg_dumpall or pg_back wrote. */
interface Statement {
  /** Without comments and white space. */
  readonly tokens: readonly { readonly text: string; readonly at: number }[];
  /** The tokens joined by single spaces. */
  readonly outline: string;
  readonly text: string;
}

// Scripts are handled as Latin-1, so that their bytes pass unchanged whatever their encoding.
const TOKEN =
  /--[^\n]*|\\[^\n]*|[Ee]'(?:[^'\\]|\\.|'')*'|(?:'[^']*')+|(?:"[^"]*")+|[\w$\x80-\xff]+|\S/gs;
const SESSION = /^(SET|RESET) (client_encoding|standard_conforming_strings|SESSION AUTH|ROLE)/;

/** Leaves out psql's backslash commands, which connect to the original database. */
function parseStatements(script: string): Statement[] {
  const statements: Statement[] = [];
  let tokens: { text: string; at: number }[] = [];
  let start = 0;
  for (const { 0: text, index } of script.matchAll(TOKEN)) {
    if (text.startsWith("--") || text.startsWith("\\")) continue;
    if (tokens.length === 0) start = index;
    tokens.push({ text, at: index - start });
    if (text !== ";") continue;
    const outline = tokens.map((token) => token.text).join(" ");
    statements.push({ tokens, outline, text: script.slice(start, index + 1) });
    tokens = [];
  }
  return statements;
}

export interface DatabaseScripts {
  readonly create: string;
  /** Its owner and ACL, which must guard the data from the start. */
  readonly protect: string;
  /** Its settings and limits, which could get in the way of loading the data. */
  readonly configure: string;
}

/**
 * Takes the statements about a database from `script`, and aims them at the database `name`.
 * Returns `undefined` if the script creates no database.
 */
export function retarget(script: string, name: string): DatabaseScripts | undefined {
  const scripts = { create: "", protect: "", configure: "" };
  let creates = false;
  for (const { tokens, outline, text } of parseStatements(script)) {
    if (SESSION.test(outline)) {
      for (const part of ["create", "protect", "configure"] as const) scripts[part] += `${text}\n`;
      continue;
    }
    const keyword = tokens.findIndex((token, index) =>
      token.text === "DATABASE" && /^(CREATE|ALTER|IN|ON)$/.test(tokens[index - 1]?.text ?? "")
    );
    const old = keyword < 0 ? undefined : tokens[keyword + 1];
    if (old === undefined) continue;
    const aimed = text.slice(0, old.at) + quoteName(name) + text.slice(old.at + old.text.length);
    const protects = /^(GRANT|REVOKE) /.test(outline) || tokens[keyword + 2]?.text === "OWNER";
    const part = outline.startsWith("CREATE ") ? "create" : protects ? "protect" : "configure";
    scripts[part] += `${aimed}\n`;
    creates ||= part === "create";
  }
  return creates ? scripts : undefined;
}

export interface GlobalsScript {
  readonly script: string;
  /** The roles that it creates. */
  readonly roles: readonly string[];
}

/**
 * The part of pg_dumpall's output that concerns roles and tablespaces which do not exist yet. The
 * rest would reset passwords on a live server, that of the restoring role included.
 */
export function missingGlobals(
  script: string,
  existing: { readonly roles: ReadonlySet<string>; readonly tablespaces: ReadonlySet<string> },
): GlobalsScript {
  const statements = parseStatements(script);
  const subject = ({ tokens }: Statement, kind: string): string | undefined => {
    const at = tokens.findIndex((token) => token.text === kind);
    return at < 0 ? undefined : unquote(tokens[at + 1]?.text ?? "");
  };
  const created = (kind: string, known: ReadonlySet<string>): Set<string> =>
    new Set(
      statements.filter(({ outline }) => outline.startsWith(`CREATE ${kind} `))
        .map((statement) => subject(statement, kind)!).filter((name) => !known.has(name)),
    );
  const roles = created("ROLE", existing.roles);
  const tablespaces = created("TABLESPACE", existing.tablespaces);

  const parts = { session: "", roles: "", tablespaces: "" };
  for (const statement of statements) {
    const { tokens, outline, text } = statement;
    const tablespace = subject(statement, "TABLESPACE");
    const grantor = tokens.findIndex((token) => token.text === "GRANTED");
    const mentionsNewRole = tokens.slice(0, grantor < 0 ? undefined : grantor)
      .some((token) => roles.has(unquote(token.text)));
    if (/^SET (?!SESSION)/.test(outline)) parts.session += `${text}\n`;
    else if (SESSION.test(outline)) continue;
    else if (tablespace !== undefined && tablespaces.has(tablespace)) {
      parts.tablespaces += `${text}\n`;
    } else if (
      outline.startsWith("GRANT ") ? mentionsNewRole : roles.has(subject(statement, "ROLE") ?? "")
    ) parts.roles += `${text}\n`;
  }
  // All roles or none, since a second attempt would leave a half-made role as it is.
  return {
    script: `${parts.session}BEGIN;\n${parts.roles}COMMIT;\n${parts.tablespaces}`,
    roles: [...roles],
  };
}

function unquote(token: string): string {
  return token.startsWith('"') ? token.slice(1, -1).replaceAll('""', '"') : token;
}
