-- Car parks and tills. All but the cards' deny list shards by venue.

-- A venue's terms are its last row.
CREATE TABLE venue_terms (
    id                 integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id         integer NOT NULL REFERENCES sites,
    operator           text NOT NULL,
    acquirer           bytea NOT NULL,
    allow_plain_ids    boolean NOT NULL,
    grace_s            bigint NOT NULL,
    -- Zero if it is no car park.
    period_s           bigint NOT NULL,
    price_minor        bigint NOT NULL,
    daily_cap_minor    bigint,
    disability_percent bigint NOT NULL,
    longest_stay_s     bigint NOT NULL,
    ticket_day_minor   bigint,
    set_by             text NOT NULL,
    set_at             timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX terms_by_venue ON venue_terms (station_id, id);

-- What is charged apart from trips. It says nothing of where or when, and so it is kept with the ledger.
CREATE TABLE sales (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    payer        bigint NOT NULL,
    earner       bigint NOT NULL,
    amount_minor bigint NOT NULL CHECK (amount_minor > 0),
    is_refunded  boolean NOT NULL DEFAULT false
);

CREATE TABLE season_tickets (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id   integer NOT NULL,
    vehicle_id   uuid NOT NULL,
    holder       bigint NOT NULL,
    during       tstzrange NOT NULL,
    amount_minor bigint NOT NULL,
    sale_id      bigint
);

CREATE INDEX tickets_by_vehicle ON season_tickets (vehicle_id, station_id);

CREATE VIEW valid_tickets AS
    SELECT * FROM season_tickets WHERE NOT EXISTS (SELECT FROM sales WHERE id = sale_id AND is_refunded);

CREATE TABLE stays (
    id               bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id       integer NOT NULL,
    -- The terms and the holder at its entry.
    terms_id         integer NOT NULL,
    vehicle_id       uuid NOT NULL,
    holder           bigint NOT NULL,
    state            text NOT NULL CHECK (state IN ('parked', 'ended', 'unfinished', 'refused')),
    reason           text,
    is_authenticated boolean NOT NULL,
    entered_at       timestamptz NOT NULL DEFAULT now(),
    left_at          timestamptz,
    -- Until then the exit opens for it again.
    may_leave_until  timestamptz,
    -- The shops that have granted a discount, and the sums of those.
    shops            text[] NOT NULL DEFAULT '{}',
    free_s           bigint NOT NULL DEFAULT 0,
    off_minor        bigint NOT NULL DEFAULT 0,
    amount_minor     bigint,
    working          text[] NOT NULL DEFAULT '{}',
    sale_id          bigint
);

CREATE UNIQUE INDEX one_stay_at_a_time ON stays (station_id, vehicle_id) WHERE state = 'parked';
CREATE INDEX stays_by_vehicle ON stays (vehicle_id, id);
CREATE INDEX stays_by_holder ON stays (holder, id);
CREATE INDEX stays_by_time ON stays USING brin (entered_at);

-- purchase/mod.rs has the states and their order.
CREATE TABLE purchases (
    id                 bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    reference          uuid NOT NULL,
    idempotency_key    text NOT NULL UNIQUE,
    station_id         integer NOT NULL,
    operator           text NOT NULL,
    method             text NOT NULL,
    amount_minor       bigint NOT NULL,
    description        text NOT NULL,
    state              text NOT NULL DEFAULT 'offered',
    reason             text,
    offered_at         timestamptz NOT NULL DEFAULT now(),
    changed_at         timestamptz NOT NULL DEFAULT now(),
    vehicle_id         uuid,
    holder             bigint,
    -- Under a key of key management's.
    card_digest        bytea,
    card_ending        text,
    authorisation_code text,
    -- A prepaid card's public key, and its signature of the debit.
    proof              bytea,
    sale_id            bigint
);

CREATE UNIQUE INDEX one_offer_at_a_time ON purchases (station_id) WHERE state IN ('offered', 'asking');
CREATE INDEX purchases_under_way ON purchases (state) WHERE state NOT IN ('paid', 'declined', 'cancelled');
CREATE INDEX purchases_by_sale ON purchases (sale_id);
CREATE INDEX purchases_by_holder ON purchases (holder, id);
CREATE INDEX purchases_by_time ON purchases USING brin (offered_at);

CREATE TABLE card_denials (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    card_digest bytea NOT NULL UNIQUE,
    card_ending text NOT NULL,
    denied_at   timestamptz NOT NULL DEFAULT now()
);

-- A batch of what is past its retention, or an erased holder's. Returns how many rows are gone.
CREATE FUNCTION forget_visits(retained_from timestamptz) RETURNS bigint
    LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT
BEGIN ATOMIC
    WITH erased AS (SELECT account_id FROM erased_accounts), a AS (
        DELETE FROM stays WHERE id IN (
            SELECT id FROM stays WHERE state IN ('ended', 'refused') AND (entered_at < retained_from OR holder IN (TABLE erased)) LIMIT 1000
        ) RETURNING sale_id
    ), b AS (
        DELETE FROM season_tickets WHERE id IN (
            SELECT id FROM season_tickets WHERE upper(during) < retained_from OR holder IN (TABLE erased) LIMIT 1000
        ) RETURNING sale_id
    ), c AS (
        DELETE FROM purchases WHERE id IN (
            SELECT id FROM purchases WHERE state IN ('paid', 'declined', 'cancelled')
               AND (offered_at < retained_from OR holder IN (TABLE erased)) LIMIT 1000
        ) RETURNING sale_id
    ), gone AS (TABLE a UNION ALL TABLE b UNION ALL TABLE c),
       d AS (UPDATE ledger_entries SET description = '' WHERE sale_id IN (TABLE gone))
    SELECT count(*) FROM gone;
END;

REVOKE ALL ON FUNCTION forget_visits FROM PUBLIC;
GRANT EXECUTE ON FUNCTION forget_visits TO wayside_toll_clearing;
GRANT SELECT, INSERT ON venue_terms, season_tickets TO wayside_toll_clearing;
GRANT SELECT ON valid_tickets TO wayside_toll_clearing;
GRANT SELECT, INSERT, UPDATE (is_refunded) ON sales TO wayside_toll_clearing;
GRANT SELECT, INSERT, UPDATE ON stays, purchases TO wayside_toll_clearing;
GRANT SELECT, INSERT, UPDATE, DELETE ON card_denials TO wayside_toll_clearing;
