-- +goose Up
CREATE TABLE pull_points (
    id    TEXT PRIMARY KEY,
    owner TEXT   NOT NULL,
    ends  BIGINT NOT NULL
);
CREATE INDEX pull_points_by_owner ON pull_points (owner);

-- A subscription outlives its group, to tell of that group's end, so it has no foreign key to it.
CREATE TABLE subscriptions (
    id          TEXT PRIMARY KEY,
    owner       TEXT   NOT NULL,
    cert_issuer TEXT   NOT NULL,
    cert_serial TEXT   NOT NULL,
    group_id    TEXT   NOT NULL,
    group_name  TEXT   NOT NULL,
    topics      TEXT   NOT NULL, -- JSON
    pull_point  TEXT REFERENCES pull_points (id) ON DELETE CASCADE, -- NULL when messages are pushed
    created     BIGINT NOT NULL,
    ends        BIGINT NOT NULL,
    termination TEXT   NOT NULL, -- the event that ended the group
    waiting     BIGINT NOT NULL, -- its rows in the outbox
    dropped     BIGINT NOT NULL,
    due         BIGINT NOT NULL, -- when to push next; during an attempt, the end of its lease
    attempts    BIGINT NOT NULL,
    lease       TEXT   NOT NULL,
    consumer    TEXT   NOT NULL,
    parameters  TEXT   NOT NULL  -- JSON
);
CREATE INDEX subscriptions_by_group ON subscriptions (group_id, ends);
CREATE INDEX subscriptions_by_owner ON subscriptions (owner);
CREATE INDEX subscriptions_by_pull_point ON subscriptions (pull_point);
CREATE INDEX subscriptions_by_due ON subscriptions (due) WHERE due > 0;

CREATE TABLE outbox (
    queue           TEXT   NOT NULL, -- the pull point, or else the subscription
    ordinal         BIGINT NOT NULL,
    subscription_id TEXT   NOT NULL REFERENCES subscriptions (id) ON DELETE CASCADE,
    event_id        TEXT   NOT NULL,
    PRIMARY KEY (queue, ordinal)
);
CREATE INDEX outbox_by_subscription ON outbox (subscription_id, ordinal);

-- Finds a topic's current message among any number of loans, and adds nothing to the cost of one.
CREATE INDEX events_by_action ON events (group_id, action, id) WHERE refusal = '' AND action <> 'loan.open';
