-- What an ITS on-board unit is called by an acquirer. It shards by vehicle.
CREATE TABLE obe_ids (
    id                bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    vehicle_id        uuid NOT NULL REFERENCES vehicles,
    acquirer          bytea NOT NULL,
    -- The id and its MAC, as RC-004 sends them.
    marked_id         bytea NOT NULL,
    unit_serial       bytea NOT NULL,
    allow_plain       boolean NOT NULL,
    state             text NOT NULL DEFAULT 'ordered' CHECK (state IN ('ordered', 'active', 'ended')),
    -- Each order raises it. The unit is as this row says once `written` has caught up.
    revision          integer NOT NULL DEFAULT 1,
    written           integer NOT NULL DEFAULT 0,
    desk              text NOT NULL,
    failure           text NOT NULL DEFAULT '',
    acquirers_in_unit text[] NOT NULL DEFAULT '{}',
    ordered_at        timestamptz NOT NULL DEFAULT now(),
    UNIQUE (acquirer, marked_id)
);

CREATE UNIQUE INDEX one_id_per_unit ON obe_ids (unit_serial, acquirer) WHERE state <> 'ended';
CREATE INDEX obe_ids_by_vehicle ON obe_ids (vehicle_id, id);
CREATE INDEX obe_ids_to_write ON obe_ids (unit_serial) WHERE written < revision;

GRANT SELECT, INSERT, UPDATE ON obe_ids TO wayside_registration_authority;
