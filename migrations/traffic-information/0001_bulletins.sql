CREATE TABLE beacons (
    site            text PRIMARY KEY,
    gateway         text NOT NULL,
    last_contact_at timestamptz
);

CREATE INDEX beacons_by_gateway ON beacons (gateway);

CREATE TABLE bulletins (
    id           integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    state        text NOT NULL CHECK (state IN ('draft', 'published', 'withdrawn')),
    priority     smallint NOT NULL,
    text         text NOT NULL,
    link         text NOT NULL,
    sites        text[] NOT NULL,
    starts_at    timestamptz NOT NULL,
    ends_at      timestamptz NOT NULL,
    is_broadcast boolean NOT NULL,
    -- As it goes on the air to a unit that takes all of it, but for its id.
    content      bytea NOT NULL,
    -- The same without its parts, and the types of those that were attached.
    outline      bytea NOT NULL,
    attachments  text[] NOT NULL DEFAULT '{}',
    published_by text
);

CREATE INDEX bulletins_in_force ON bulletins (ends_at) WHERE state = 'published';

CREATE TABLE deliveries (
    bulletin_id integer NOT NULL REFERENCES bulletins,
    site        text NOT NULL,
    -- A DeliveryOutcome of the API, by its number.
    outcome     integer NOT NULL,
    vehicles    bigint NOT NULL,
    PRIMARY KEY (bulletin_id, site, outcome)
);

-- So that a report which is sent again counts once.
CREATE TABLE reports (
    id          bytea PRIMARY KEY,
    received_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE sections (
    name           text PRIMARY KEY,
    from_latitude  double precision NOT NULL,
    from_longitude double precision NOT NULL,
    to_latitude    double precision NOT NULL,
    to_longitude   double precision NOT NULL
);

-- All that is kept of probe data, and only for the window. Each beacon that reads the same history gives the same row.
CREATE TABLE travel_times (
    section    text NOT NULL REFERENCES sections ON DELETE CASCADE,
    left_at_s  bigint NOT NULL,
    duration_s bigint NOT NULL,
    PRIMARY KEY (section, left_at_s, duration_s)
);

GRANT SELECT, INSERT, UPDATE ON beacons, bulletins, deliveries TO wayside_traffic_information;
GRANT SELECT, INSERT, DELETE ON reports, sections, travel_times TO wayside_traffic_information;

-- Who has asked this service for a change, whatever came of it.
CREATE TABLE staff_calls (
    at       timestamptz NOT NULL DEFAULT now(),
    rpc      text NOT NULL,
    person   text NOT NULL,
    approver text
);
GRANT INSERT ON staff_calls TO wayside_traffic_information;
