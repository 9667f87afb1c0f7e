import { slowTest } from "../support/mod.ts";
import { testDelivery } from "./delivery.ts";

testDelivery({ pooler: true, test: slowTest });
