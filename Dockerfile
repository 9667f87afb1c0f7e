FROM denoland/deno:bin-2.9.6 AS deno

FROM debian:trixie-slim

# A dump restores best with the programs of its server's own version, and Debian has only one.
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates postgresql-common tini \
  && /usr/share/postgresql-common/pgdg/apt.postgresql.org.sh -y \
  && apt-get install --yes --no-install-recommends \
    postgresql-client-13 postgresql-client-14 postgresql-client-15 \
    postgresql-client-16 postgresql-client-17 postgresql-client-18 \
  && rm -rf /var/lib/apt/lists/* \
  && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin howdah \
  && install -d -o howdah -g howdah -m 0700 /var/backups/postgresql
COPY --from=deno /deno /usr/local/bin/deno

ENV PATH=/usr/lib/postgresql/18/bin:/usr/local/bin:/usr/bin:/bin
ENV DENO_DIR=/deno-dir DENO_NO_UPDATE_CHECK=1 DENO_TLS_CA_STORE=system

WORKDIR /app
COPY deno.json deno.lock main.ts LICENSE ./
COPY foundation foundation/
COPY postgres postgres/
COPY callers callers/
COPY graphql graphql/
COPY runtime runtime/
COPY hooks hooks/
COPY jobs jobs/
COPY backup backup/
COPY data data/
COPY console console/
COPY server server/
COPY project project/
COPY cli cli/
RUN ["deno", "install", "--frozen", "--entrypoint", "main.ts"]
RUN ["deno", "run", "--frozen", "--allow-all", "console/bundle/main.ts"]

USER 10001:10001
EXPOSE 10000
# tini reaps what a killed pg_dump or function host leaves behind. Deno takes no pattern for the
# programs that it may run, and no space in their list.
ENTRYPOINT [ \
  "tini", "--", "deno", "run", "--cached-only", "--frozen", "--no-prompt", \
  "--v8-flags=--max-semi-space-size=8,--heap-growing-percent=50,--no-allocation-site-pretenuring", \
  "--allow-net", "--allow-env", "--allow-read", \
  "--allow-write=/tmp,/var/backups/postgresql", \
  "--allow-run=deno,pg_dump,pg_dumpall,pg_restore,psql,\
/usr/lib/postgresql/13/bin/pg_dump,/usr/lib/postgresql/13/bin/pg_dumpall,\
/usr/lib/postgresql/13/bin/pg_restore,/usr/lib/postgresql/13/bin/psql,\
/usr/lib/postgresql/14/bin/pg_dump,/usr/lib/postgresql/14/bin/pg_dumpall,\
/usr/lib/postgresql/14/bin/pg_restore,/usr/lib/postgresql/14/bin/psql,\
/usr/lib/postgresql/15/bin/pg_dump,/usr/lib/postgresql/15/bin/pg_dumpall,\
/usr/lib/postgresql/15/bin/pg_restore,/usr/lib/postgresql/15/bin/psql,\
/usr/lib/postgresql/16/bin/pg_dump,/usr/lib/postgresql/16/bin/pg_dumpall,\
/usr/lib/postgresql/16/bin/pg_restore,/usr/lib/postgresql/16/bin/psql,\
/usr/lib/postgresql/17/bin/pg_dump,/usr/lib/postgresql/17/bin/pg_dumpall,\
/usr/lib/postgresql/17/bin/pg_restore,/usr/lib/postgresql/17/bin/psql,\
/usr/lib/postgresql/18/bin/pg_dump,/usr/lib/postgresql/18/bin/pg_dumpall,\
/usr/lib/postgresql/18/bin/pg_restore,/usr/lib/postgresql/18/bin/psql", \
  "--allow-sys=cpus,gid,homedir,hostname,osRelease,uid,userInfo", \
  "/app/main.ts" \
]
CMD ["serve"]
