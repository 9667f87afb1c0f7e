export default `
create sequence howdah.function_revision;

create table howdah.function (
  id text primary key,
  version integer not null,
  -- Changes with every deploy and rollback: replicas compare it to find what they lack.
  revision bigint not null default nextval('howdah.function_revision')
);

create table howdah.function_version (
  id text not null references howdah.function on delete cascade,
  version integer not null,
  -- UTF-8, whatever the encoding of the database.
  code bytea not null,
  -- hookType, projectId, allowedHosts, timeoutMs, memoryMb, schedule and public.
  options jsonb not null,
  secret_names text[] not null,
  sealed_secrets bytea,
  deployed_at timestamptz not null default now(),
  primary key (id, version)
);

create table howdah.hook_run (
  id uuid primary key,
  event text not null,
  project_id text not null,
  started_at timestamptz not null,
  duration_ms integer not null,
  -- For each function: id, ok, error and durationMs. Never a context or a result.
  results jsonb not null
);
create index on howdah.hook_run (started_at);
`;
