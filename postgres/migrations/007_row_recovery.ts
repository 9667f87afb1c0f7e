export default `
  alter table howdah.backup_job
    drop constraint backup_job_kind_check,
    add constraint backup_job_kind_check
      check (kind in ('backup', 'verify', 'restore', 'diff', 'recover'));
`;
