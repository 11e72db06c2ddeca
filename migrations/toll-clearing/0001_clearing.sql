-- The large tables are passages, devices, charges and the ledger's two. They have no
-- foreign keys: each check would lock a row that all traffic shares, such as a site's.
-- Passages and charges shard by contract_serial, as devices do, and the ledger by entry.

-- The ledger ---------------------------------------------------------------------------

-- An account has no balance column. Its balance is the sum of its lines.
CREATE TABLE accounts (
    id    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind  text NOT NULL CHECK (kind IN ('receivable', 'revenue')),
    -- A holder's id, or a site.
    owner text NOT NULL,
    UNIQUE (kind, owner)
);

CREATE SEQUENCE ledger_entry_ids;

CREATE TABLE ledger_entries (
    id           bigint PRIMARY KEY,
    kind         text NOT NULL CHECK (kind IN ('charge')),
    effective_at timestamptz NOT NULL,
    posted_at    timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE ledger_lines (
    entry_id     bigint NOT NULL,
    account_id   bigint NOT NULL,
    -- Debits are positive and credits negative.
    amount_minor bigint NOT NULL,
    PRIMARY KEY (entry_id, account_id)
);

CREATE FUNCTION require_balanced_entries() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM new_lines GROUP BY entry_id HAVING sum(amount_minor) <> 0) THEN
        RAISE check_violation USING MESSAGE = 'the lines of a ledger entry must sum to zero';
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER entries_balance AFTER INSERT ON ledger_lines
    REFERENCING NEW TABLE AS new_lines
    FOR EACH STATEMENT EXECUTE FUNCTION require_balanced_entries();

-- The network and its prices -----------------------------------------------------------

CREATE TABLE network (
    only_row  boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    currency  text NOT NULL,
    -- Kept here so that a revision of ISO 4217 cannot change what stored amounts mean.
    decimals  smallint NOT NULL,
    time_zone text NOT NULL
);

CREATE TABLE sites (
    station_id      integer GENERATED ALWAYS AS IDENTITY (MAXVALUE 16777215) PRIMARY KEY,
    site            text NOT NULL UNIQUE,
    revenue_account bigint NOT NULL REFERENCES accounts,
    road            text NOT NULL,
    direction       text NOT NULL,
    from_place      text NOT NULL,
    to_place        text NOT NULL,
    length_m        integer,
    latitude        double precision,
    longitude       double precision,
    -- Its passages are charged even if their TAC cannot be checked.
    trusts_rsu      boolean NOT NULL DEFAULT false
);

-- Rises whenever a tariff or an assignment changes what some gateway should hold.
CREATE TABLE roadside_revision (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    revision bigint NOT NULL
);
INSERT INTO roadside_revision (revision) VALUES (1);

-- The time in microseconds, so that a restored database does not repeat a number.
CREATE FUNCTION next_version(last bigint) RETURNS bigint
    LANGUAGE sql VOLATILE
    RETURN greatest(last + 1, (extract(epoch FROM clock_timestamp()) * 1000000)::bigint);

CREATE TABLE gateways (
    id   integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE
);

CREATE TABLE gateway_sites (
    gateway_id  integer NOT NULL REFERENCES gateways,
    station_id  integer NOT NULL REFERENCES sites,
    -- A gateway that has lost a site may still upload what passed before.
    released_at timestamptz,
    PRIMARY KEY (gateway_id, station_id)
);

CREATE INDEX gateway_sites_by_station ON gateway_sites (station_id);

-- In force at a time is the tariff that started last, and of equals the higher version.
CREATE TABLE tariffs (
    version      integer PRIMARY KEY,
    effective_at timestamptz NOT NULL,
    -- SHA-256 of its prices, by which a repeated import is known.
    digest       bytea NOT NULL,
    published_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE prices (
    version          integer NOT NULL REFERENCES tariffs,
    station_id       integer NOT NULL,
    -- Zero for free flow. Otherwise this is the fare from that entry.
    entry_station_id integer NOT NULL,
    class            smallint NOT NULL,
    amount_minor     bigint NOT NULL CHECK (amount_minor BETWEEN 0 AND 4294967295),
    PRIMARY KEY (version, station_id, entry_station_id, class)
);

-- The deny list --------------------------------------------------------------------------

-- Every version can be read again, so a gateway pages through one that holds still.
CREATE TABLE deny_list_versions (
    version bigint PRIMARY KEY,
    size    bigint NOT NULL,
    -- The rows of denials that this and all earlier versions have added or lifted.
    changes bigint NOT NULL
);
INSERT INTO deny_list_versions VALUES (1, 0, 0);

-- An OBU is denied while any of its rows is not lifted.
CREATE TABLE denials (
    -- Issuer id, then contract serial.
    obu       bytea NOT NULL,
    cause     text NOT NULL,
    added_in  bigint NOT NULL,
    lifted_in bigint,
    PRIMARY KEY (obu, cause, added_in)
);

CREATE INDEX denials_by_addition ON denials (added_in);
CREATE INDEX denials_by_lifting ON denials (lifted_in) WHERE lifted_in IS NOT NULL;

-- The fleet ------------------------------------------------------------------------------

CREATE TABLE gateway_reports (
    gateway_id      integer PRIMARY KEY REFERENCES gateways,
    received_at     timestamptz NOT NULL,
    clock_offset_ms bigint NOT NULL,
    spool_id        bytea NOT NULL,
    -- A wayside.toll_clearing.v1.HealthReport.
    report          bytea NOT NULL
);

-- A gateway has a new spool after it has lost its disk.
CREATE TABLE gateway_spools (
    gateway_id integer NOT NULL REFERENCES gateways,
    spool_id   bytea NOT NULL,
    -- The sequence numbers of the passages that have been stored.
    received   int8multirange NOT NULL DEFAULT '{}',
    -- As last reported: the highest number given out, and how many still waited.
    numbered   bigint NOT NULL DEFAULT 0,
    waiting    bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (spool_id, gateway_id)
);

CREATE INDEX gateway_spools_by_gateway ON gateway_spools (gateway_id);

CREATE TABLE lane_events (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    occurred_at timestamptz NOT NULL,
    gateway_id  integer NOT NULL,
    station_id  integer NOT NULL,
    -- The gateway's own id for it.
    event_id    bytea NOT NULL,
    -- An EventKind of the API, by its number.
    kind        integer NOT NULL,
    -- Issuer id, then contract serial.
    obu         bytea,
    detail      text NOT NULL,
    UNIQUE (gateway_id, event_id)
);

CREATE INDEX lane_events_by_kind ON lane_events (kind, id);
CREATE INDEX lane_events_by_obu ON lane_events (obu, id);

-- The register's device feed -----------------------------------------------------------

-- What is true of an OBU from effective_at until its next row.
CREATE TABLE devices (
    contract_serial  bytea NOT NULL,
    issuer_id        bytea NOT NULL,
    effective_at     timestamptz NOT NULL,
    position         bigint NOT NULL,
    contract_ends_at timestamptz NOT NULL,
    account_id       bigint NOT NULL,
    vehicle_id       uuid NOT NULL,
    class            smallint NOT NULL,
    key_version      smallint NOT NULL,
    PRIMARY KEY (contract_serial, issuer_id, effective_at, position)
);

CREATE TABLE device_feed_cursor (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    position bigint NOT NULL,
    -- Every change that the register had committed by this time has been applied.
    whole_at timestamptz NOT NULL DEFAULT '-infinity'
);
INSERT INTO device_feed_cursor (position) VALUES (0);

-- Passages, and what became of them ----------------------------------------------------

-- As they were uploaded. Each is in exactly one of pending, holds and charges.
CREATE TABLE passages (
    id               bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    passed_at        timestamptz NOT NULL,
    received_at      timestamptz NOT NULL DEFAULT now(),
    terminal_serial  bigint NOT NULL,
    -- 64 bits of SHA-256 over the content: what tells a replay from a conflict.
    digest           bigint NOT NULL,
    amount_minor     bigint NOT NULL,
    gateway_id       integer NOT NULL,
    station_id       integer NOT NULL,
    transaction_type smallint NOT NULL,
    class            smallint NOT NULL,
    -- A TacKind of the API, by its number.
    tac_kind         smallint NOT NULL,
    is_entry         boolean NOT NULL,
    -- Both are set at an exit.
    entry_station_id integer,
    entered_at       timestamptz,
    -- Set only if the clock that dated it was wrong.
    clock_offset_ms  bigint,
    terminal_id      bytea NOT NULL,
    issuer_id        bytea NOT NULL,
    contract_serial  bytea NOT NULL,
    local_time       bytea NOT NULL,
    tac              bytea NOT NULL,
    UNIQUE (terminal_id, terminal_serial, digest)
);

-- When it happened by our clock, unless its own was off by more than the allowance.
CREATE FUNCTION true_time(p passages, allowance_s double precision) RETURNS timestamptz
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN p.passed_at - CASE WHEN p.clock_offset_ms / 1000.0 BETWEEN -allowance_s AND allowance_s
                              THEN p.clock_offset_ms ELSE 0 END * interval '1 millisecond';

-- A worker locks a shard's row while it judges that shard's passages. An OBU is always
-- in the same shard, so no two workers judge it at once.
CREATE TABLE shards (id smallint PRIMARY KEY);
INSERT INTO shards SELECT generate_series(0, 15);

CREATE FUNCTION shard_of(contract_serial bytea) RETURNS smallint
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN (get_byte(contract_serial, 7) + 3 * get_byte(contract_serial, 6)
            + 7 * (get_byte(contract_serial, 7) >> 4)) % 16;

CREATE TABLE pending (
    shard      smallint NOT NULL,
    passage_id bigint NOT NULL,
    -- It is not judged until the device feed is whole at this time.
    queued_at  timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (shard, passage_id)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);

CREATE TABLE holds (
    passage_id      bigint PRIMARY KEY,
    contract_serial bytea NOT NULL,
    -- A HoldReason of the API, by its name.
    reason          text NOT NULL,
    held_at         timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX holds_by_contract ON holds (contract_serial);

CREATE TABLE charges (
    entry_id        bigint PRIMARY KEY,
    passage_id      bigint NOT NULL UNIQUE,
    account_id      bigint NOT NULL,
    passed_at       timestamptz NOT NULL,
    amount_minor    bigint NOT NULL,
    terminal_serial bigint NOT NULL,
    station_id      integer NOT NULL,
    tariff_version  integer NOT NULL,
    vehicle_id      uuid NOT NULL,
    terminal_id     bytea NOT NULL,
    issuer_id       bytea NOT NULL,
    contract_serial bytea NOT NULL,
    -- The last defence against charging twice.
    UNIQUE (terminal_id, terminal_serial, contract_serial, issuer_id)
);

CREATE INDEX charges_by_obu ON charges (contract_serial, passed_at);
CREATE INDEX charges_by_account ON charges (account_id, entry_id);

-- History is append-only: the service cannot change or delete a row of these.
GRANT SELECT, INSERT
    ON accounts, ledger_entries, ledger_lines, network, tariffs, prices, devices, passages, charges,
       deny_list_versions, lane_events
    TO wayside_toll_clearing;
GRANT USAGE ON ledger_entry_ids TO wayside_toll_clearing;
GRANT SELECT, INSERT, UPDATE (lifted_in) ON denials TO wayside_toll_clearing;
GRANT SELECT, INSERT, UPDATE ON sites, gateways, gateway_sites, gateway_reports, gateway_spools
    TO wayside_toll_clearing;
GRANT SELECT, UPDATE ON shards, device_feed_cursor, roadside_revision TO wayside_toll_clearing;
GRANT SELECT, INSERT, DELETE ON pending, holds TO wayside_toll_clearing;
