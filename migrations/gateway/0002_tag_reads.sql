-- A read stays here until the registration authority has committed it.
CREATE TABLE tag_reads (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    -- A wayside.registration_authority.v1.RoadsideRead. The gateway cannot open what is sealed in it.
    record   BLOB NOT NULL
) STRICT;

ALTER TABLE spool ADD COLUMN tag_reads INTEGER NOT NULL DEFAULT 0;
CREATE TRIGGER read_added AFTER INSERT ON tag_reads BEGIN UPDATE spool SET tag_reads = tag_reads + 1; END;
CREATE TRIGGER read_taken AFTER DELETE ON tag_reads BEGIN UPDATE spool SET tag_reads = tag_reads - 1; END;
