-- +goose Up
ALTER TABLE events ADD COLUMN repeats BIGINT NOT NULL DEFAULT 0;     -- how many later refusals the row stands for
ALTER TABLE events ADD COLUMN last_repeat BIGINT NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN varied BOOLEAN NOT NULL DEFAULT FALSE; -- some of them differ from the row in their particulars
CREATE INDEX events_refused ON events (actor, happened) WHERE refusal <> '';
