export default `
  create table howdah.schedule_tick (
    name text not null,
    planned timestamptz not null,
    primary key (name, planned)
  );
  create index on howdah.schedule_tick (planned);
`;
