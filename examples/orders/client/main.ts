import { request } from "graphql-request";
import { graphql } from "./gql/index.ts";

const MyOrders = graphql(`
  query MyOrders {
    orders(orderBy: { id: ASC }) { id quantity status products { name } }
  }
`);

const headers = { authorization: `Bearer ${process.argv[2]}` };
const { orders } = await request("http://localhost:10000/graphql", MyOrders, {}, headers);
for (const { id, quantity, status, products } of orders) {
  console.log(`Order ${id}: ${quantity} x ${products?.name}, ${status}`);
}
