import { Buffer } from "node:buffer";
import { createHmac, timingSafeEqual } from "node:crypto";
import type { Handler } from "./_generated.ts";

export const handler: Handler<"payment", { order: string }> = async ({ order }, ctx) => {
  const body = await ctx.request.bytes();
  const expected = createHmac("sha256", ctx.secrets.PAYMENT_KEY).update(body).digest();
  const given = Buffer.from(ctx.request.headers.get("x-signature") ?? "", "hex");
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
    throw ctx.error("BAD_SIGNATURE", "The signature is wrong.");
  }
  const { count } = await ctx.sql`
    update orders set status = 'paid' where id = ${order} and status = 'unpaid'`;
  return { paid: count };
};
