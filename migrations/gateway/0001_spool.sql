-- SQLite. A passage stays here until clearing has committed it.
CREATE TABLE passages (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    -- A wayside.toll_clearing.v1.Passage.
    record   BLOB NOT NULL,
    -- Why clearing would not take it. It is offered again at the next start.
    refusal  TEXT
) STRICT;

CREATE INDEX passages_waiting ON passages (sequence) WHERE refusal IS NULL;

-- The back office's last answers, for a start during an outage. The lease stays sealed.
CREATE TABLE state (
    name  TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;
