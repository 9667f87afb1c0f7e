// What the routes and the console's pages share. It runs in a browser, so it imports nothing else.
export * from "./answers.ts";
export * from "./csv.ts";
