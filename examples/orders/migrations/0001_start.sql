create schema auth;

-- Makes a role that requests or functions can run as. Roles belong to the whole server, so it may
-- exist already.
create procedure auth.create_role(name text) language plpgsql as $$
declare
  -- From PostgreSQL 16 on, membership alone does not allow SET ROLE.
  needed text := case
    when current_setting('server_version_num')::int >= 160000 then 'set' else 'member' end;
begin
  begin
    if to_regrole(quote_ident(name)) is null then
      execute format('create role %I nologin', name);
    end if;
  exception
    when duplicate_object or unique_violation then null;
    when insufficient_privilege then
      raise '% may not create the role %', current_user, name using hint = format(
        'Have an administrator run: create role %1$I nologin; grant %1$I to %2$I',
        name, current_user);
  end;
  begin
    if not pg_has_role(name, needed) then
      execute format('grant %I to %I', name, current_user);
    end if;
  exception when insufficient_privilege then
    raise '% may not switch to the role %', current_user, name using hint = format(
      'Have an administrator run: grant %I to %I', name, current_user);
  end;
  execute format('grant usage on schema auth to %I', name);
  if not has_schema_privilege(name, 'public', 'usage') then
    execute format('grant usage on schema public to %I', name);
  end if;
end $$;
revoke execute on procedure auth.create_role from public;

-- Requests run as one of two roles: `visitor` without a token, and `member` with one.
call auth.create_role('visitor');
call auth.create_role('member');

-- The claims of the caller's token.
create function auth.jwt() returns jsonb language sql stable as $$
  select coalesce(nullif(current_setting('request.jwt.claims', true), ''), '{}')::jsonb
$$;

-- Who is calling: the token's subject, or null without a token.
create function auth.uid() returns text language sql stable as $$
  select auth.jwt() ->> 'sub'
$$;

create table notes (
  id bigint generated always as identity primary key,
  owner text not null default auth.uid(),
  body text not null,
  published boolean not null default false,
  created_at timestamptz not null default now()
);
create index on notes (owner);

-- Grants say what a role may do, and policies say with which rows.
grant select on notes to visitor;
grant select, insert, update, delete on notes to member;

alter table notes enable row level security;
create policy published_notes on notes for select using (published);
create policy own_notes on notes to member using (owner = auth.uid());
