-- One schema serves SQLite and PostgreSQL. Times are Unix seconds, and 0 means none. DNs and URLs are in normal form.

-- +goose Up
CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE groups (
    id         TEXT PRIMARY KEY,
    revision   BIGINT  NOT NULL, -- random, and replaced by every change to the group, its members, shares or proxies
    name       TEXT    NOT NULL,
    owner      TEXT    NOT NULL,
    creator    TEXT    NOT NULL,
    request_id TEXT    NOT NULL,
    created    BIGINT  NOT NULL,
    ends       BIGINT  NOT NULL,
    due        BIGINT  NOT NULL, -- when the sweeper next has work here
    unlisted   BOOLEAN NOT NULL,
    policy     TEXT    NOT NULL  -- JSON
);
CREATE INDEX groups_by_name ON groups (name, id);
CREATE INDEX groups_by_creator ON groups (creator);
CREATE INDEX groups_by_due ON groups (due) WHERE due > 0;

CREATE TABLE members (
    group_id    TEXT    NOT NULL REFERENCES groups (id) ON DELETE CASCADE,
    dn          TEXT    NOT NULL,
    state       TEXT    NOT NULL,
    manager     BOOLEAN NOT NULL,
    since       BIGINT  NOT NULL,
    ends        BIGINT  NOT NULL,
    cert_issuer TEXT    NOT NULL,
    cert_serial TEXT    NOT NULL,
    suspended   BIGINT  NOT NULL,
    warned      BOOLEAN NOT NULL,
    renewal     TEXT    NOT NULL, -- JSON
    renew_at    BIGINT  NOT NULL,
    PRIMARY KEY (group_id, dn)
);
CREATE INDEX members_by_dn ON members (dn, group_id);
CREATE INDEX members_by_renewal ON members (renew_at) WHERE renew_at > 0;

CREATE TABLE shares (
    group_id TEXT   NOT NULL,
    lender   TEXT   NOT NULL,
    ordinal  BIGINT NOT NULL,
    resource TEXT   NOT NULL,
    since    BIGINT NOT NULL,
    terms    TEXT   NOT NULL, -- JSON
    PRIMARY KEY (group_id, lender, ordinal),
    FOREIGN KEY (group_id, lender) REFERENCES members (group_id, dn) ON DELETE CASCADE
);
CREATE INDEX shares_by_resource ON shares (resource, group_id);

-- Keys whose certificate request is out for signing. Several may wait under one delegation ID.
CREATE TABLE pending_keys (
    owner       TEXT   NOT NULL,
    id          TEXT   NOT NULL,
    fingerprint TEXT   NOT NULL,
    expires     BIGINT NOT NULL,
    sealed_key  BYTEA  NOT NULL,
    PRIMARY KEY (owner, fingerprint)
);

CREATE TABLE delegations (
    owner          TEXT    NOT NULL,
    id             TEXT    NOT NULL,
    group_id       TEXT,             -- NULL until AddUserToGroup hands it to a group
    fingerprint    TEXT    NOT NULL,
    stored         BIGINT  NOT NULL,
    not_after      BIGINT  NOT NULL,
    attributes_end BIGINT  NOT NULL,
    limited        BOOLEAN NOT NULL,
    cert_issuer    TEXT    NOT NULL,
    cert_serial    TEXT    NOT NULL,
    fqans          TEXT    NOT NULL, -- JSON
    sealed_key     BYTEA   NOT NULL,
    chain          BYTEA   NOT NULL, -- DER certificates back to back, leaf first
    PRIMARY KEY (owner, id),
    UNIQUE (group_id, owner),
    FOREIGN KEY (group_id, owner) REFERENCES members (group_id, dn) ON DELETE CASCADE
);
CREATE INDEX delegations_by_certificate ON delegations (cert_issuer, cert_serial);

-- The ledger and the audit log outlive their groups, so they have no foreign keys.
CREATE TABLE loans (
    id              TEXT PRIMARY KEY,
    group_id        TEXT   NOT NULL,
    group_name      TEXT   NOT NULL,
    lender          TEXT   NOT NULL,
    borrower        TEXT   NOT NULL,
    share           TEXT   NOT NULL,
    purpose         TEXT   NOT NULL, -- proxy, jobs, gateway-read or gateway-write
    lender_issuer   TEXT   NOT NULL,
    lender_serial   TEXT   NOT NULL,
    borrower_issuer TEXT   NOT NULL,
    borrower_serial TEXT   NOT NULL,
    resource        TEXT   NOT NULL,
    address         TEXT   NOT NULL,
    started         BIGINT NOT NULL,
    ends            BIGINT NOT NULL,
    serial          TEXT   NOT NULL,
    key_fingerprint TEXT   NOT NULL,
    method          TEXT   NOT NULL,
    http_status     BIGINT NOT NULL,
    bytes           BIGINT NOT NULL,
    revoked         BIGINT NOT NULL,
    revoked_reason  TEXT   NOT NULL
);
CREATE INDEX loans_by_lender ON loans (lender, id);
CREATE INDEX loans_by_borrower ON loans (borrower, id);
CREATE INDEX loans_by_group ON loans (group_id, id);
CREATE INDEX loans_by_end ON loans (group_id, ends);

CREATE TABLE events (
    id         TEXT PRIMARY KEY,
    happened   BIGINT NOT NULL,
    action     TEXT   NOT NULL,
    actor      TEXT   NOT NULL,
    address    TEXT   NOT NULL,
    group_id   TEXT   NOT NULL,
    group_name TEXT   NOT NULL,
    subject    TEXT   NOT NULL,
    borrower   TEXT   NOT NULL,
    resource   TEXT   NOT NULL,
    loan_id    TEXT   NOT NULL,
    refusal    TEXT   NOT NULL,
    detail     TEXT   NOT NULL
);
CREATE INDEX events_by_actor ON events (actor, id);
CREATE INDEX events_by_subject ON events (subject, id);
CREATE INDEX events_by_group ON events (group_id, id);
