-- +goose Up
-- Only the hash of each secret is kept, so a copy of the database opens no link and downloads nothing.
CREATE TABLE links (
    id          TEXT PRIMARY KEY,
    digest      TEXT    NOT NULL UNIQUE,
    group_id    TEXT    NOT NULL REFERENCES groups (id) ON DELETE CASCADE,
    lender      TEXT    NOT NULL,
    cert_issuer TEXT    NOT NULL,
    cert_serial TEXT    NOT NULL,
    holder      TEXT    NOT NULL, -- the borrower that the ledger names
    share       TEXT    NOT NULL,
    resource    TEXT    NOT NULL,
    directory   BOOLEAN NOT NULL,
    label       TEXT    NOT NULL,
    created     BIGINT  NOT NULL,
    ends        BIGINT  NOT NULL
);
CREATE INDEX links_by_group ON links (group_id);
CREATE INDEX links_by_lender ON links (lender);

-- A ticket lets a browser that is signed in to the console fetch one file from the gateway.
CREATE TABLE tickets (
    digest  TEXT PRIMARY KEY,
    sign_in TEXT   NOT NULL REFERENCES console_passes (digest) ON DELETE CASCADE,
    target  TEXT   NOT NULL, -- the file's path at the gateway
    expires BIGINT NOT NULL
);
CREATE INDEX tickets_by_sign_in ON tickets (sign_in);
