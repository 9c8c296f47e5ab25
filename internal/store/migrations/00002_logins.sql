-- +goose Up

-- The sessions of oauth_login. id is the hash of the cookie, and sealed holds
-- the user's claims and tokens. Whoever sets leased_until may renew those, and
-- then raises version.
CREATE TABLE oauth_logins (
    id           TEXT PRIMARY KEY,
    sealed       TEXT NOT NULL,
    version      BIGINT NOT NULL,
    leased_until BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX oauth_logins_expiry ON oauth_logins (expires_at);
