import { BlockList, isIPv4, isIPv6 } from "node:net";

export const HOST_RULE_FORMS =
  "a host name, *.domain, IP address or IPv4 range, such as api.example.com:443 or 10.0.0.0/8";

const LABEL = /^(?!-)[a-z0-9_-]{1,63}(?<!-)$/;

/** A rule as Deno's `--allow-net` and `--deny-net` take it, or `undefined` if `text` is none. */
export function parseHostRule(text: string): string | undefined {
  const given = text.trim().toLowerCase();
  const { host, port } = split(isIPv6(given) ? `[${given}]` : given);
  if (port !== undefined && (Number(port) < 1 || Number(port) > 65535)) return undefined;
  const suffix = port === undefined ? "" : `:${Number(port)}`;
  if (host.startsWith("[")) {
    const isAddress = host.endsWith("]") && isIPv6(host.slice(1, -1));
    const address = isAddress ? URL.parse(`http://${host}`)?.hostname : undefined;
    return address === undefined ? undefined : address + suffix;
  }
  const range = /^(.*)\/(\d|[12]\d|3[0-2])$/.exec(host);
  if (range !== null) return isIPv4(range[1]!) && port === undefined ? host : undefined;
  const name = host.replace(/\.$/, "");
  return isIPv4(name) || isName(name.replace(/^\*\./, "")) ? name + suffix : undefined;
}

/** The rules that allow just what both lists allow. `undefined` stands for any host. */
export function narrowHosts(
  outer: readonly string[] | undefined,
  inner: readonly string[] | undefined,
): readonly string[] | undefined {
  if (outer === undefined || inner === undefined) return outer ?? inner;
  return [...new Set(inner.flatMap((a) => outer.flatMap((b) => overlap(a, b))))];
}

/** A name that ends in a number would be read as an IPv4 address. */
function isName(name: string): boolean {
  return name.length <= 253 && name.split(".").every((label) => LABEL.test(label)) &&
    !/(^|\.)(\d+|0x[\da-f]*)$/.test(name);
}

function overlap(first: string, second: string): string[] {
  const [a, b] = [split(first), split(second)];
  if (a.port !== undefined && b.port !== undefined && a.port !== b.port) return [];
  const host = covers(a.host, b.host) ? b.host : covers(b.host, a.host) ? a.host : undefined;
  const port = a.port ?? b.port;
  if (host === undefined) return [];
  return [port === undefined ? host : `${host}:${port}`];
}

function covers(wide: string, narrow: string): boolean {
  if (wide === narrow) return true;
  // To Deno, *.example.com also stands for example.com.
  if (wide.startsWith("*.")) return narrow === wide.slice(2) || narrow.endsWith(wide.slice(1));
  const [network, bits] = wide.split("/") as [string, string?];
  const [address, narrowBits = "32"] = narrow.split("/") as [string, string?];
  if (bits === undefined || !isIPv4(address) || Number(narrowBits) < Number(bits)) return false;
  const range = new BlockList();
  range.addSubnet(network, Number(bits));
  return range.check(address);
}

function split(rule: string): { host: string; port: string | undefined } {
  const [, host = rule, port] = /^(.*):(\d+)$/.exec(rule) ?? [];
  return { host, port };
}
