// howdah deploy examples/hello.js
// howdah invoke hello '{"name": "Ada"}'
export function handler(data) {
  console.log("Greeting", data.name ?? "a stranger");
  return { message: `Hello, ${data.name ?? "world"}!` };
}
