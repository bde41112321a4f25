-- Two nodes may start at once, and IF NOT EXISTS does not see a table that is not committed.
SELECT pg_advisory_xact_lock(hashtext('driftless'));

-- Its name and columns are the same in every format, so that any version can tell which it has.
CREATE TABLE IF NOT EXISTS driftless_meta (name text PRIMARY KEY, number bigint NOT NULL);

CREATE TABLE IF NOT EXISTS driftless_rows (
    kind text COLLATE "C",
    key bytea,
    value bytea NOT NULL,
    PRIMARY KEY (kind, key)
) WITH (fillfactor = 70);

CREATE TABLE IF NOT EXISTS driftless_standbys (address text PRIMARY KEY, seen timestamptz NOT NULL);

-- Each of the rest has one row. The fence is apart from the hold so that no save delays a renewal.
CREATE TABLE IF NOT EXISTS driftless_key (
    one boolean PRIMARY KEY DEFAULT true CHECK (one),
    key bytea NOT NULL
);

CREATE TABLE IF NOT EXISTS driftless_hold (
    one boolean PRIMARY KEY DEFAULT true CHECK (one),
    epoch bigint NOT NULL DEFAULT 0,
    renewals bigint NOT NULL DEFAULT 0,
    term_ms bigint NOT NULL DEFAULT 0
);

CREATE TABLE IF NOT EXISTS driftless_fence (
    one boolean PRIMARY KEY DEFAULT true CHECK (one),
    epoch bigint NOT NULL DEFAULT 0,
    save bigint NOT NULL DEFAULT 0
);

INSERT INTO driftless_hold DEFAULT VALUES ON CONFLICT DO NOTHING;
INSERT INTO driftless_fence DEFAULT VALUES ON CONFLICT DO NOTHING;
