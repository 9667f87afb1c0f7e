import { SignJWT } from "jose";
import { INVOICES_PER_CUSTOMER, SMALL_STORE } from "../data/store.ts";
import type { Bench } from "../harness/bench.ts";
import type { Row } from "../harness/report.ts";
import { runContest } from "./contest.ts";

/** Each customer asks for all invoices with a token of their own, and the policy leaves theirs. */
export async function rowSecurity(bench: Bench): Promise<Row[]> {
  const secret = crypto.randomUUID();
  const inputs = (await shopperHeaders(secret)).map((headers) => ({ headers }));
  const { rows } = await runContest(bench, {
    dataset: SMALL_STORE,
    howdah: "{ invoice { invoice_id city total } }",
    postgraphile: "{ allInvoicesList(orderBy: PRIMARY_KEY_ASC) { invoiceId city total } }",
    inputs,
    env: { JWT_SECRET: secret },
    scalars: 3 * INVOICES_PER_CUSTOMER,
    expected: '"total"',
    targets: { perSecond: { atLeast: 2 } },
  });
  return rows;
}

/** A token for each customer of the small store. */
export function shopperHeaders(secret: string): Promise<Record<string, string>[]> {
  return Promise.all(Array.from({ length: SMALL_STORE.customers }, async (_, at) => {
    const token = await new SignJWT({ role: "shopper", sub: String(at + 1) })
      .setProtectedHeader({ alg: "HS256" }).setExpirationTime("1d")
      .sign(new TextEncoder().encode(secret));
    return { authorization: `Bearer ${token}` };
  }));
}
