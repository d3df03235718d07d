ALTER TABLE meta ADD COLUMN checksum INTEGER;
ALTER TABLE views ADD COLUMN checksum INTEGER;
ALTER TABLE view_data ADD COLUMN checksum INTEGER;
ALTER TABLE images ADD COLUMN checksum INTEGER;
ALTER TABLE links ADD COLUMN checksum INTEGER;
ALTER TABLE seen ADD COLUMN checksum INTEGER;
ALTER TABLE trails ADD COLUMN checksum INTEGER;
ALTER TABLE loops ADD COLUMN checksum INTEGER;
ALTER TABLE mounts ADD COLUMN checksum INTEGER;
ALTER TABLE records ADD COLUMN checksum INTEGER;
ALTER TABLE failures ADD COLUMN checksum INTEGER;

CREATE TABLE sessions (
    session INTEGER PRIMARY KEY,
    arrival INTEGER NOT NULL,
    robot TEXT NOT NULL,
    stamp INTEGER NOT NULL,
    dropped INTEGER NOT NULL,
    checksum INTEGER
);
CREATE INDEX sessions_by_arrival ON sessions (arrival);

CREATE TABLE marks (
    number INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    pins BLOB NOT NULL,
    checksum INTEGER
);

CREATE TABLE undo_steps (
    step INTEGER PRIMARY KEY,
    opens_run INTEGER NOT NULL
);

CREATE TABLE undo_rows (
    step INTEGER NOT NULL,
    name TEXT NOT NULL,
    key TEXT NOT NULL,
    existed INTEGER NOT NULL,
    c0, c1, c2, c3, c4, c5, c6, c7, c8, c9,
    UNIQUE (step, name, key)
);

PRAGMA user_version = 3;
