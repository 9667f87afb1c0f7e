import assert from "node:assert/strict";
import { startCluster } from "../support/mod.ts";
import { startApi } from "./support.ts";

const point = (x, y) => ({ type: "Point", coordinates: [x, y] });
const square = (x, y, size) => ({
  type: "Polygon",
  coordinates: [[[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]],
});

Deno.test("PostGIS values are GeoJSON, and filter by intersection and distance", async () => {
  // The embedded PostgreSQL has no PostGIS.
  await using cluster = await startCluster({ binaries: "installed" });
  await using api = await startApi(
    `create schema gis; create extension postgis schema gis;
     create table site (id serial primary key, map gis.geometry(Point, 4326), globe gis.geography,
       grid gis.geometry(Geometry, 3857), free gis.geometry, stops gis.geography[]);
     insert into site (free) values ('POINT(5 5)');`,
    {},
    { cluster },
  );
  const oslo = point(10.123456789012345, 59.9);
  const row = {
    map: oslo,
    globe: oslo,
    grid: point(1000, 2000),
    free: square(0, 0, 1),
    stops: [oslo, null],
  };
  const crs = { type: "name", properties: { name: "EPSG:3857" } };
  assert.deepEqual(
    await api.data(
      "mutation ($rows: [site_CreateInput!]!) { r: createManySite(inputs: $rows) { map globe grid free stops } }",
      { rows: [row, row] },
    ),
    { r: Array(2).fill({ ...row, grid: { ...row.grid, crs } }) },
  );
  const cases = [
    [{ map: { intersects: square(10, 59, 1) } }, [2, 3]],
    [{ map: { intersects: square(0, 0, 1) } }, []],
    [{ map: { eq: oslo } }, [2, 3]],
    [{ globe: { dWithin: { geometry: point(10.13, 59.9), distance: 500 } } }, [2, 3]],
    [{ globe: { dWithin: { geometry: point(10.13, 59.9), distance: 300 } } }, []],
    [{ grid: { dWithin: { geometry: point(1003, 2004), distance: 5 } } }, [2, 3]],
    [{ free: { intersects: square(4, 4, 2) } }, [1]],
    [{ free: { dWithin: { geometry: point(2, 1), distance: 1.5 } } }, [2, 3]],
    [{ stops: { intersects: square(10, 59, 1) } }, [2, 3]],
  ];
  const query = "query ($where: site_Filter) { site(where: $where) { id } }";
  for (const [where, ids] of cases) {
    assert.deepEqual(await api.ids(query, { where }), ids, JSON.stringify(where));
  }
  for (const shape of [[1, 2], { type: "Blob" }]) {
    assert.equal(
      await api.code(query, { where: { map: { intersects: shape } } }),
      "INVALID_GEOJSON",
    );
  }
});
