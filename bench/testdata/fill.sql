-- Fills a database that has a few real groups. The copied delegations take up room, but cannot be opened.
PRAGMA synchronous = OFF;
PRAGMA cache_size = -1000000;
BEGIN;

CREATE TEMP TABLE model AS SELECT * FROM delegations LIMIT 1;
CREATE TEMP TABLE numbers AS WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < @LOANS@) SELECT n FROM c;
CREATE TEMP TABLE filler (n INTEGER PRIMARY KEY, id TEXT, owner TEXT);
INSERT INTO filler
SELECT n, printf('00000000-0000-7000-8000-%012x', n), '/DC=org/DC=example/OU=People/CN=Owner ' || n FROM numbers WHERE n <= @GROUPS@;

INSERT INTO groups (id, revision, name, owner, creator, request_id, created, ends, due, unlisted, policy)
SELECT filler.id, n, 'group' || n, filler.owner, filler.owner, '', stored, 0, 0, FALSE, '{"admission":"open","on_violation":"suspend"}'
FROM filler, model;

INSERT INTO members (group_id, dn, state, manager, since, ends, cert_issuer, cert_serial, suspended, warned, renewal, renew_at)
SELECT filler.id, filler.owner, 'joined', FALSE, stored, 0, cert_issuer, printf('f%x', n), 0, FALSE, 'null', 0 FROM filler, model;

-- Every group comes to ten members: a real one has two already.
INSERT INTO members (group_id, dn, state, manager, since, ends, cert_issuer, cert_serial, suspended, warned, renewal, renew_at)
SELECT groups.id, '/DC=org/DC=example/OU=People/CN=Member ' || ((groups.rowid + 97 * n) % @GROUPS@), 'joined', FALSE, stored, 0,
    cert_issuer, printf('e%x', (groups.rowid + 97 * n) % @GROUPS@), 0, FALSE, 'null', 0
FROM groups, model, (SELECT n FROM numbers WHERE n <= 9) WHERE n <= 8 OR name LIKE 'group%';

INSERT INTO shares (group_id, lender, ordinal, resource, since, terms)
SELECT filler.id, filler.owner, 0, 'gsiftp://se.example/data/' || n, stored, '{"max_lifetime":43200000000000}' FROM filler, model;

INSERT INTO delegations (owner, id, group_id, fingerprint, stored, not_after, attributes_end, limited, cert_issuer, cert_serial, fqans, sealed_key, chain)
SELECT filler.owner, filler.id, filler.id, fingerprint, stored, not_after, 0, FALSE, cert_issuer, printf('f%x', n), fqans, sealed_key, chain
FROM filler, model;

INSERT INTO loans (id, group_id, group_name, lender, borrower, share, purpose, lender_issuer, lender_serial, borrower_issuer, borrower_serial,
    resource, address, started, ends, serial, key_fingerprint, method, http_status, bytes, revoked, revoked_reason)
SELECT printf('00000001-0000-7000-8000-%012x', numbers.n), filler.id, 'group' || filler.n, filler.owner,
    '/DC=org/DC=example/OU=People/CN=Member ' || ((numbers.n * 7) % @GROUPS@), 'gsiftp://se.example/data/' || filler.n, 'proxy',
    cert_issuer, 'f', cert_issuer, 'e', 'gsiftp://se.example/data/' || filler.n, '192.0.2.1',
    stored - 2000000 + numbers.n, stored - 1996400 + numbers.n, numbers.n, fingerprint, '', 0, 0, 0, ''
FROM model CROSS JOIN numbers CROSS JOIN filler ON filler.n = 1 + numbers.n % @GROUPS@;

INSERT INTO events (id, happened, action, actor, address, group_id, group_name, subject, borrower, resource, loan_id, refusal, detail)
SELECT id, started, 'loan.open', borrower, address, group_id, group_name, lender, borrower, resource, id, '', '' FROM loans;

COMMIT;
