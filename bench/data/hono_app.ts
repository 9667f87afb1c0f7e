// The function that the scenario function-hono deploys to Howdah and to workerd.
import { Hono } from "hono";
import { cors } from "hono/cors";

const app = new Hono();

app.use(cors());
app.get("/", (c) => c.text("The music store"));
app.get("/albums", (c) => c.json({ page: Number(c.req.query("page") ?? 1), albums: [] }));
app.get("/albums/:id", (c) => c.json({ id: Number(c.req.param("id")) }));
app.post("/albums/:id/reviews", async (c) => {
  const { stars, body } = await c.req.json<{ stars: number; body: string }>();
  if (!(stars >= 1 && stars <= 5)) return c.json({ error: "Give one to five stars." }, 400);
  return c.json({ album: Number(c.req.param("id")), stars, body });
});
app.delete("/reviews/:id", (c) => c.body(null, 204));

export default app;
