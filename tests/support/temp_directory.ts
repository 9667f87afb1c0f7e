export async function tempDirectory() {
  const path = await Deno.realPath(await Deno.makeTempDir({ prefix: "howdah-test-" }));
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}
