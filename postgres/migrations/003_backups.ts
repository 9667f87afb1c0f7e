export default `
  create table howdah.backup_job (
    id text primary key,
    kind text not null check (kind in ('backup', 'verify', 'restore')),
    -- A backup's own id, or that of the backup which is verified or restored.
    backup_id text not null references howdah.backup_job on delete cascade,
    status text not null check (status in ('IN_PROGRESS', 'COMPLETED', 'FAILED')),
    started_at timestamptz not null,
    finished_at timestamptz,
    cancel_requested boolean not null default false,
    error text,
    -- json rather than jsonb, which refuses a NUL in what a hook returned.
    detail json not null
  );
  create index on howdah.backup_job (backup_id);
  create index on howdah.backup_job (kind, started_at);
`;
