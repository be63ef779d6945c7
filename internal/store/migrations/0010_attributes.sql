-- +goose Up
ALTER TABLE members ADD COLUMN refresh TEXT NOT NULL DEFAULT '{}';   -- JSON: how the refresh of her VOMS attributes stands
ALTER TABLE members ADD COLUMN refresh_at BIGINT NOT NULL DEFAULT 0; -- its next attempt; 0 is at once
ALTER TABLE delegations ADD COLUMN unverified_fqans TEXT NOT NULL DEFAULT 'null'; -- JSON
CREATE INDEX delegations_with_attributes ON delegations (not_after) WHERE attributes_end > 0;
