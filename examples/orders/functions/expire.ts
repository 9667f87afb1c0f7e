import type { Handler } from "./_generated.ts";

export const handler: Handler<"expire"> = async (_tick, ctx) => {
  const orders = await ctx.sql`
    update orders set status = 'cancelled'
    where status = 'unpaid' and created_at < now() - interval '1 day'
    returning product_id, quantity`;
  for (const { product_id, quantity } of orders) {
    await ctx.sql`update products set in_stock = in_stock + ${quantity} where id = ${product_id}`;
  }
  return { cancelled: orders.length };
};
