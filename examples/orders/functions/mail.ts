import nodemailer from "npm:nodemailer@10.6.1";
import type { Handler } from "./_generated.ts";

export const handler: Handler<"mail"> = async ({ new: order }, ctx) => {
  await nodemailer.createTransport(ctx.secrets.SMTP_URL).sendMail({
    from: "shop@example.com",
    to: order.email,
    subject: `Your order ${order.id}`,
    text: `Thank you. Please pay ${order.total} within a day.`,
  });
  console.log(`Mailed ${order.email}`);
};
