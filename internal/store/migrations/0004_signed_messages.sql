-- +goose Up
-- Signed requests that have been acted on, kept for as long as a copy could still be accepted.
CREATE TABLE signed_messages (
    digest  TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);
CREATE INDEX signed_messages_by_expiry ON signed_messages (expires);
