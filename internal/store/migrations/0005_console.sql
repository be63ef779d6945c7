-- +goose Up
-- The console's links and sign-ins. Only the hash of each secret is kept, so a copy of the database signs nobody in.
CREATE TABLE console_passes (
    digest  TEXT PRIMARY KEY,
    kind    TEXT   NOT NULL, -- link or sign-in
    dn      TEXT   NOT NULL,
    created BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    chain   BYTEA  NOT NULL, -- DER certificates back to back, leaf first
    notice  TEXT   NOT NULL  -- JSON
);
CREATE INDEX console_passes_by_dn ON console_passes (dn, kind);
CREATE INDEX console_passes_by_expiry ON console_passes (expires);

-- Finds who holds a lender's proxies now, however long her ledger is.
CREATE INDEX lent_proxies_by_end ON loans (lender, ends) WHERE purpose IN ('proxy', 'jobs');
