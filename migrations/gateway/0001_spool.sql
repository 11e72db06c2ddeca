-- SQLite. A passage stays here until clearing has committed it.
CREATE TABLE passages (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    -- A wayside.toll_clearing.v1.Passage.
    record   BLOB NOT NULL
) STRICT;

-- The back office's last answers, for a start during an outage. The lease stays sealed.
CREATE TABLE state (
    name  TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;
