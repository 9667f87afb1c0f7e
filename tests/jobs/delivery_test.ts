import { testDelivery } from "./delivery.ts";

testDelivery({ pooler: false });
