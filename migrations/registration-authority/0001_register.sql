CREATE TABLE holders (
    id   uuid PRIMARY KEY,
    name text NOT NULL
);

CREATE TABLE vehicles (
    id            uuid PRIMARY KEY,
    vin           text NOT NULL CONSTRAINT vin_is_unique UNIQUE,
    registered_at timestamptz NOT NULL DEFAULT now()
);

-- What is true of a vehicle from effective_at until its next row.
CREATE TABLE vehicle_facts (
    vehicle_id   uuid NOT NULL REFERENCES vehicles,
    effective_at timestamptz NOT NULL,
    holder_id    uuid CONSTRAINT holder_exists REFERENCES holders,
    plate        text,
    -- Codes of No.35 table 5-5.
    plate_colour smallint NOT NULL,
    class        smallint,
    PRIMARY KEY (vehicle_id, effective_at)
);

CREATE TABLE obus (
    issuer_id       bytea NOT NULL,
    contract_serial bytea NOT NULL,
    vehicle_id      uuid NOT NULL REFERENCES vehicles,
    key_version     smallint NOT NULL,
    signed_on       date NOT NULL,
    expires_on      date NOT NULL CHECK (expires_on >= signed_on),
    desk            text NOT NULL,
    transport_key   text NOT NULL,
    -- Set before the first key is loaded, so that an order writes only one chip.
    chip_serial     bytea,
    ordered_at      timestamptz NOT NULL DEFAULT now(),
    issued_at       timestamptz CHECK (issued_at IS NULL OR chip_serial IS NOT NULL),
    PRIMARY KEY (issuer_id, contract_serial),
    CONSTRAINT one_obu_per_vehicle UNIQUE (vehicle_id),
    -- A chip serial is unique only within its maker, for whom the transport key stands.
    CONSTRAINT one_order_per_chip UNIQUE (transport_key, chip_serial)
);

-- The outbox that clearing reads. A writer takes its position from device_feed_head
-- and holds that row until it commits. Positions therefore appear in order and
-- without gaps, and a reader's cursor cannot skip a late commit.
CREATE TABLE device_feed (
    position         bigint PRIMARY KEY,
    issuer_id        bytea NOT NULL,
    contract_serial  bytea NOT NULL,
    effective_at     timestamptz NOT NULL,
    contract_ends_at timestamptz NOT NULL,
    holder_id        uuid NOT NULL,
    vehicle_id       uuid NOT NULL,
    class            smallint NOT NULL,
    key_version      smallint NOT NULL
);

CREATE TABLE device_feed_head (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    position bigint NOT NULL
);
INSERT INTO device_feed_head (position) VALUES (0);

GRANT SELECT, INSERT ON holders, vehicles, vehicle_facts, device_feed
    TO wayside_registration_authority;
GRANT SELECT, INSERT, UPDATE ON obus TO wayside_registration_authority;
GRANT SELECT, UPDATE ON device_feed_head TO wayside_registration_authority;
