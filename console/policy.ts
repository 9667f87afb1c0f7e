const COMMON = [
  "default-src 'none'",
  "script-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
];

/** With no Trusted Types policy allowed, the browser refuses to parse any string as markup. */
const PAGE = [
  ...COMMON,
  "style-src 'self'",
  "img-src 'self'",
  "frame-src 'self'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** GraphiQL's editor writes styles and embeds its fonts, so it has a frame of its own. */
const GRAPHIQL = [
  ...COMMON,
  "style-src 'self' 'unsafe-inline'",
  "img-src 'self' data:",
  "font-src data:",
  "frame-ancestors 'self'",
].join("; ");

/** The headers for the file at `name` below `/console/`. */
export function securityHeaders(name: string): Record<string, string> {
  return {
    "content-security-policy": /^graphi?ql\//.test(name) ? GRAPHIQL : PAGE,
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
  };
}
