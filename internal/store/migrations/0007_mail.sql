-- +goose Up
-- Both tables stay empty unless [mail] is configured.
CREATE TABLE mailboxes (
    dn        TEXT PRIMARY KEY,
    address   TEXT    NOT NULL,
    issued    BIGINT  NOT NULL, -- when the credential that gave the address was
    silenced  BOOLEAN NOT NULL,
    due       BIGINT  NOT NULL, -- when to send next; during an attempt, the end of its lease
    lease     TEXT    NOT NULL,
    attempts  BIGINT  NOT NULL, -- that failed in a row
    refused   BOOLEAN NOT NULL, -- the last failed because the relay refused the address
    last_sent BIGINT  NOT NULL,
    left_out  BIGINT  NOT NULL  -- notices for which there was no room
);
CREATE INDEX mailboxes_by_due ON mailboxes (due) WHERE due > 0;

-- A notice of something that lasts is kept after it is sent, and for that long, so that it is sent once.
CREATE TABLE mail_outbox (
    dn       TEXT    NOT NULL,
    name     TEXT    NOT NULL,
    id       TEXT    NOT NULL,
    kind     TEXT    NOT NULL,
    group_id TEXT    NOT NULL,
    queued   BIGINT  NOT NULL,
    sent     BOOLEAN NOT NULL,
    wording  TEXT    NOT NULL, -- JSON
    PRIMARY KEY (dn, name)
);
