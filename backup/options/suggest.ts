export { suggest } from "../../foundation/suggest.ts";
