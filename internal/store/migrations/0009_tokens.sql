-- +goose Up
-- The names by which token users are shown. They are labels: a user is her DN.
CREATE TABLE token_users (
    dn   TEXT PRIMARY KEY,
    name TEXT NOT NULL
);

ALTER TABLE members ADD COLUMN invitations TEXT NOT NULL DEFAULT 'null';   -- JSON: those she has made, each by its digest
ALTER TABLE console_passes ADD COLUMN claims TEXT NOT NULL DEFAULT 'null'; -- JSON: a token user's, in place of a chain
