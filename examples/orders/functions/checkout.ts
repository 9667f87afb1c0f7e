import type { Handler } from "./_generated.ts";

export const handler: Handler<"checkout"> = async ({ product, quantity }, ctx) => {
  const [stock] = await ctx.sql`
    update products set in_stock = in_stock - ${quantity} where id = ${product}
    returning in_stock, price * ${quantity} as total`;
  if (!stock || stock.in_stock < 0) throw ctx.error("OUT_OF_STOCK", "Too few are left.");
  const [order] = await ctx.sql`
    insert into orders (product_id, quantity, total)
    values (${product}, ${quantity}, ${stock.total}) returning id`;
  return order.id;
};
