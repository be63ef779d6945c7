-- +goose Up
ALTER TABLE groups ADD COLUMN opening BIGINT NOT NULL DEFAULT 0;     -- how often it was opened to people whom nobody approves
ALTER TABLE members ADD COLUMN opening BIGINT NOT NULL DEFAULT 0;    -- the opening that let her in, or 0 if someone approved her
ALTER TABLE members ADD COLUMN proxy_lost BIGINT NOT NULL DEFAULT 0; -- when a revocation or a ban destroyed her stored proxy
ALTER TABLE shares ADD COLUMN consent TEXT NOT NULL DEFAULT 'null';  -- JSON: what the lender last agreed to, if not the present policy

-- Every share goes on serving whom it served. Who approved a member was not stored, so in an open group nobody did.
UPDATE groups SET opening = 1 WHERE policy LIKE '%"admission":"open"%';
UPDATE members SET opening = 1
WHERE state = 'joined' AND NOT manager
  AND EXISTS (SELECT 1 FROM groups WHERE id = members.group_id AND opening = 1 AND owner <> members.dn);

-- A proxy that the service destroyed is renewed again, and one that its owner destroyed is not.
UPDATE members SET proxy_lost = coalesce((
    SELECT CASE WHEN actor = '' THEN happened ELSE 0 END FROM events
    WHERE subject = members.dn AND group_id = members.group_id AND action = 'proxy.destroy' AND refusal = ''
    ORDER BY id DESC LIMIT 1), 0)
WHERE EXISTS (SELECT 1 FROM shares WHERE group_id = members.group_id AND lender = members.dn)
  AND NOT EXISTS (SELECT 1 FROM delegations WHERE group_id = members.group_id AND owner = members.dn);
