export { breakingChanges, compareServedSchema } from "./changes.ts";
export { type DescribeSchema, generate, writeGenerated } from "./generate.ts";
