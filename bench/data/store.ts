import type { Dataset } from "../harness/bench.ts";

export const GENRES = 25;
export const TRACKS_PER_ALBUM = 10;
export const INVOICES_PER_CUSTOMER = 7;

export interface Store extends Dataset {
  readonly tracks: number;
  readonly customers: number;
}

/** Words for the row number `n`: the same in every run. */
function words(count: number): string {
  const list = ("Amber Harbour Night Paper Slow River Électrique Glass Winter Radio Hollow Crown " +
    "Velvet Señal Morning Iron Garden Last Northern Echo Salt Lantern Wild").split(" ");
  const word = (seed: number): string =>
    `('{${list}}'::text[])[1 + (hashint4(n * 8 + ${seed}) & 65535) % ${list.length}]`;
  return `concat_ws(' ', ${Array.from({ length: count }, (_, seed) => word(seed))})`;
}

/** A music store. At scale 1 it has 350 albums and 3,500 tracks. */
function store(name: string, scale: number): Store {
  const [artists, albums, customers] = [275 * scale, 350 * scale, 60 * scale];
  const tracks = albums * TRACKS_PER_ALBUM;
  const statements = [
    `create table genre (genre_id int primary key, name text not null);
    create table artist (artist_id int primary key, name text not null);
    create table album (
      album_id int primary key, title text not null, artist_id int not null references artist);
    create table track (
      track_id int primary key, name text not null, album_id int not null, genre_id int not null,
      composer text, milliseconds int not null, bytes int not null,
      unit_price numeric(10, 2) not null);
    create table invoice (
      invoice_id int primary key, customer_id int not null, city text not null,
      total numeric(10, 2) not null);
    create table review (
      review_id int generated always as identity primary key,
      track_id int not null references track, stars int not null, body text not null,
      written timestamptz not null default now())`,

    `insert into genre select n, ${words(1)} from generate_series(1, ${GENRES}) n;
    insert into artist select n, ${words(2)} from generate_series(1, ${artists}) n;
    insert into album select n, ${words(3)}, 1 + n * 7 % ${artists}
      from generate_series(1, ${albums}) n;
    insert into track
      select n, ${words(3)}, 1 + (n - 1) / ${TRACKS_PER_ALBUM}, 1 + n / 4 % ${GENRES},
        case when n % 4 > 0 then ${words(4)} end, 120000 + n * 977 % 300000,
        3000000 + n * 5003 % 9000000, case when n % 16 = 0 then 1.99 else 0.99 end
      from generate_series(1, ${tracks}) n;
    insert into invoice select n, 1 + n % ${customers}, ${words(1)}, n % 20 + 0.99
      from generate_series(1, ${customers * INVOICES_PER_CUSTOMER}) n`,

    `alter table track
      add foreign key (album_id) references album, add foreign key (genre_id) references genre;
    create index on album (artist_id);
    create index on track (album_id);
    create index on track (genre_id);
    create index on invoice (customer_id);
    create index on review (track_id)`,

    `grant select on invoice to shopper;
    alter table invoice enable row level security;
    create policy own on invoice to shopper using (
      customer_id = (select (current_setting('request.jwt.claims')::json ->> 'sub')::int))`,
  ];
  return { name, statements, tracks, customers };
}

export const SMALL_STORE = store("small_store", 1);
export const LARGE_STORE = store("large_store", 100);
