// A database whose live queries depend on much that they do not name, and ways to change all of it.
import assert from "node:assert/strict";
import { formatConnectionUrl } from "../../postgres/mod.ts";
import { waitFor } from "../support/mod.ts";
import { bearer, clientOf, connectSocket, metric } from "./support.ts";

/** The fewest for whom a table is scanned. */
export const USERS = Array.from({ length: 16 }, (_, n) => `u${n}`);

/** For a cluster of its own. `keeper` owns everything, and `doorman` may only become `person`. */
export const ROLES = `
  create role person; create role auditor;
  create role keeper login password 'keeper' in role person;
  create role doorman login noinherit password 'doorman' in role person;`;

export const WORLD = `
  do $$ begin execute format('grant all on database %I to keeper, doorman', current_database()); end $$;
  grant all on schema public to keeper; set role keeper; create schema hidden;
  create function hidden.uid() returns text stable language sql
    as $$ select current_setting('request.jwt.claims', true)::json ->> 'sub' $$;

  create table diary (id serial primary key, owner text not null, body int);
  create index on diary (owner);
  create table tag (id serial primary key, diary_id int references diary on delete cascade);
  alter table diary enable row level security;
  create policy own on diary using (owner = (select hidden.uid()));

  create table hidden.member (team int, who text);
  create table board (id serial primary key, team int);
  alter table board enable row level security;
  create policy teams on board using (team in (select team from hidden.member where who = hidden.uid()));
  create policy audit on board to auditor using (true);

  create table hidden."Odd Rate" (factor int);
  create function hidden.rate() returns int stable language plpgsql
    as $$ begin return (select sum(factor) from hidden."Odd Rate"); end $$;
  create function board_worth(b board) returns int stable language sql
    as 'select b.team * hidden.rate()';
  comment on function board_worth is '@name worth';

  create table hidden.reading (id int, level int) partition by range (level);
  create table hidden.low partition of hidden.reading for values from (0) to (50);
  create table hidden.high partition of hidden.reading for values from (50) to (100);
  create view hidden.readings as select count(*)::int n, sum(level)::int total from hidden.reading;
  create view gauge as select hidden.uid() as viewer, n, total from hidden.readings;
  create materialized view tally as select count(*)::int n from diary;

  create table hidden.secret (value int);
  create function hidden.peek(name text) returns int stable language plpgsql
    as $$ declare n int; begin execute 'select sum(value) from hidden.sec' || name into n; return n; end $$;
  create view peeked as select hidden.uid() as viewer, hidden.peek('ret') as value;

  create table offer (id serial primary key, until timestamptz);
  alter table offer enable row level security;
  create policy lasting on offer using (until > now());

  create table bell (id serial primary key, level int);
  create function hidden.ring() returns trigger language plpgsql
    as $$ begin insert into hidden.reading values (new.id, new.level); return new; end $$;
  create trigger ring after insert on bell for each row execute function hidden.ring();
  create table noise (id serial primary key, level int);

  insert into hidden."Odd Rate" values (1); insert into board (team) values (0), (1), (2);
  insert into diary (owner, body) select 'u' || n % 16, n from generate_series(1, 16) n;
  grant usage on schema public, hidden to person;
  grant all on all tables in schema public, hidden to person;
  grant all on all sequences in schema public to person;`;

/** Each gives a user only rows whose `owner` or `viewer` is that user, if it has such a field. */
export const SELECTIONS = {
  diary: "diary(orderBy: {id: ASC}) { id owner body tags(orderBy: {id: ASC}) { id } }",
  board: "board(orderBy: {id: ASC}) { id }",
  worth: "board(orderBy: {id: ASC}) { worth }",
  gauge: "gauge { viewer n total }",
  tally: "tally { n }",
  peeked: "peeked { viewer value }",
  offer: "offerAggregate { count }",
};

export function urlAs(user, parameters) {
  return formatConnectionUrl({ ...parameters, user, password: user });
}

/** Every user on a socket, with a subscription to each of the selections. */
export async function gather(service, selections) {
  const held = new AsyncDisposableStack();
  const people = await Promise.all(USERS.map(async (sub) => {
    const headers = { ...await bearer({ role: "person", sub }), "x-viewer": sub };
    const socket = held.use(connectSocket(service, headers));
    const watches = selections.map((each) => socket.subscribe(`subscription { ${each} }`));
    return { sub, socket, watches, client: clientOf(service, headers) };
  }));
  return {
    people,
    /** Waits until each has what a query gives, and checks all that they ever had for leaks. */
    async agree(what) {
      await Promise.all(people.map(async ({ sub, watches, client }) => {
        for (const [at, watch] of watches.entries()) {
          let fresh;
          await waitFor(
            async () => {
              fresh = (await client.send(`{ ${selections[at]} }`)).body.data;
              return JSON.stringify(fresh) === JSON.stringify(watch.results.at(-1).data);
            },
            what,
            15_000,
          ).catch(() =>
            assert.deepEqual(
              watch.failure ?? watch.results.at(-1),
              { data: fresh },
              `${what}: ${sub} is stale on ${selections[at]}`,
            )
          );
          const named = JSON.stringify(watch.results).matchAll(/"(?:owner|viewer)":"?(\w+)/g);
          for (const [, name] of named) assert.equal(name, sub, `${what}: a leak`);
        }
      }));
    },
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

export const readsOf = (service) => metric(service, "howdah_graphql_live_runs_total");

/** Waits until the service has asked the database this many times what it has committed. */
export async function checks(service, count) {
  const made = () => metric(service, "howdah_graphql_live_checks_total");
  const goal = await made() + count;
  await waitFor(async () => await made() >= goal);
}
