-- +goose Up
-- Services that have registered in the index.
CREATE TABLE registrations (
    id         TEXT PRIMARY KEY,
    registrant TEXT   NOT NULL,
    address    TEXT   NOT NULL,
    request    TEXT   NOT NULL, -- XML: the member's reference and the content, as an Add
    ends       BIGINT NOT NULL, -- 0 once it is destroyed
    container  TEXT   NOT NULL, -- https://HOST:PORT of one whose groups are polled, or empty
    polled     BIGINT NOT NULL, -- when a poll last succeeded
    poll_due   BIGINT NOT NULL  -- while a poll runs, the end of its lease
);
CREATE INDEX registrations_by_container ON registrations (container, ends);
CREATE INDEX registrations_by_end ON registrations (ends);

-- The groups of registered containers, as last polled. Each record is JSON.
CREATE TABLE remote_groups (
    id              TEXT PRIMARY KEY, -- ours, not the container's
    registration_id TEXT   NOT NULL REFERENCES registrations (id) ON DELETE CASCADE,
    address         TEXT   NOT NULL,
    name            TEXT   NOT NULL,
    ends            BIGINT NOT NULL,
    digest          TEXT   NOT NULL, -- of all its records
    bytes           BIGINT NOT NULL, -- of all its records
    record          TEXT   NOT NULL
);
CREATE INDEX remote_groups_by_registration ON remote_groups (registration_id, id);
CREATE INDEX remote_groups_by_name ON remote_groups (name, id);

CREATE TABLE remote_members (
    group_id TEXT   NOT NULL REFERENCES remote_groups (id) ON DELETE CASCADE,
    ordinal  BIGINT NOT NULL,
    dn       TEXT   NOT NULL,
    record   TEXT   NOT NULL,
    PRIMARY KEY (group_id, ordinal)
);
CREATE INDEX remote_members_by_dn ON remote_members (dn, group_id, ordinal);

CREATE TABLE remote_shares (
    group_id TEXT   NOT NULL REFERENCES remote_groups (id) ON DELETE CASCADE,
    ordinal  BIGINT NOT NULL,
    resource TEXT   NOT NULL,
    record   TEXT   NOT NULL,
    PRIMARY KEY (group_id, ordinal)
);
CREATE INDEX remote_shares_by_resource ON remote_shares (resource, group_id);

-- This container's own registrations in other indexes.
CREATE TABLE upstreams (
    upstream  TEXT   NOT NULL,
    container TEXT   NOT NULL, -- the address registered, so that a new public URL gets a new entry
    entry_id  TEXT   NOT NULL, -- empty until Add has succeeded
    due       BIGINT NOT NULL,
    PRIMARY KEY (upstream, container)
);
