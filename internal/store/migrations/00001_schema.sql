-- +goose Up

-- The key that seals values, itself sealed with the secret. One row.
CREATE TABLE oauth_data_key (
    id     BIGINT PRIMARY KEY,
    salt   TEXT NOT NULL,
    sealed TEXT NOT NULL
);

-- The change log, and its last position. One row.
CREATE TABLE oauth_change_head (
    id       BIGINT PRIMARY KEY,
    position BIGINT NOT NULL
);
INSERT INTO oauth_change_head (id, position) VALUES (1, 0);

CREATE TABLE oauth_changes (
    topic      TEXT NOT NULL,
    position   BIGINT NOT NULL,
    payload    TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (topic, position)
);
CREATE INDEX oauth_changes_expiry ON oauth_changes (expires_at);

-- longest_ttl is the longest life that a token of this issuer was ever given.
-- It says how long keys and revocations must be kept.
CREATE TABLE oauth_issuers (
    issuer      TEXT PRIMARY KEY,
    longest_ttl BIGINT NOT NULL
);

CREATE TABLE oauth_keys (
    issuer      TEXT NOT NULL,
    id          TEXT NOT NULL,
    algorithm   TEXT NOT NULL,
    sealed      TEXT NOT NULL,
    created_at  BIGINT NOT NULL,
    signs_from  BIGINT NOT NULL,
    signs_until BIGINT,
    PRIMARY KEY (issuer, id)
);

CREATE TABLE oauth_clients (
    issuer      TEXT NOT NULL,
    id          TEXT NOT NULL,
    secret_hash TEXT NOT NULL,
    disabled    BIGINT NOT NULL,
    settings    TEXT NOT NULL,
    created_at  BIGINT NOT NULL,
    PRIMARY KEY (issuer, id)
);

-- The clients that configs have declared, to notice when one is gone.
CREATE TABLE oauth_declared_clients (
    issuer TEXT NOT NULL,
    id     TEXT NOT NULL,
    PRIMARY KEY (issuer, id)
);

-- name_key and email_key are folded, so that spellings collide.
CREATE TABLE oauth_users (
    issuer              TEXT NOT NULL,
    id                  TEXT NOT NULL,
    name_key            TEXT NOT NULL,
    email_key           TEXT,
    username            TEXT NOT NULL,
    backend             TEXT NOT NULL,
    disabled            BIGINT NOT NULL,
    profile             TEXT NOT NULL,
    provided            TEXT NOT NULL,
    password_hash       TEXT NOT NULL,
    password_changed_at BIGINT,
    created_at          BIGINT NOT NULL,
    PRIMARY KEY (issuer, id),
    UNIQUE (issuer, name_key),
    UNIQUE (issuer, email_key)
);
-- The login page asks whether anybody has a password.
CREATE INDEX oauth_users_with_password ON oauth_users (issuer) WHERE password_hash <> '';

-- Which account an outside provider's subject signs in to. provider is the
-- issuer behind the upstream's name, from the first login on.
CREATE TABLE oauth_identities (
    issuer          TEXT NOT NULL,
    upstream        TEXT NOT NULL,
    outside_subject TEXT NOT NULL,
    provider        TEXT NOT NULL DEFAULT '',
    subject         TEXT NOT NULL,
    PRIMARY KEY (issuer, upstream, outside_subject)
);
CREATE INDEX oauth_identities_subject ON oauth_identities (issuer, subject);

-- What users of the config and of the database alike set for themselves. The
-- row is also the lock under which a user's sessions begin and end.
CREATE TABLE oauth_user_states (
    issuer         TEXT NOT NULL,
    subject        TEXT NOT NULL,
    accepted_terms TEXT NOT NULL DEFAULT '',
    totp_sealed    TEXT NOT NULL DEFAULT '',
    totp_step      BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (issuer, subject)
);

CREATE TABLE oauth_recovery_codes (
    issuer  TEXT NOT NULL,
    subject TEXT NOT NULL,
    hash    TEXT NOT NULL,
    PRIMARY KEY (issuer, subject, hash)
);

CREATE TABLE oauth_consents (
    issuer  TEXT NOT NULL,
    subject TEXT NOT NULL,
    client  TEXT NOT NULL,
    scopes  TEXT NOT NULL,
    PRIMARY KEY (issuer, subject, client)
);

CREATE TABLE oauth_lockouts (
    issuer     TEXT NOT NULL,
    name_hash  TEXT NOT NULL,
    state      TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (issuer, name_hash)
);
CREATE INDEX oauth_lockouts_expiry ON oauth_lockouts (expires_at);

-- A session with an empty client is a browser's at the issuer itself.
CREATE TABLE oauth_sessions (
    issuer        TEXT NOT NULL,
    id            TEXT NOT NULL,
    subject       TEXT NOT NULL,
    client        TEXT NOT NULL,
    parent        TEXT NOT NULL,
    details       TEXT NOT NULL,
    generation    BIGINT NOT NULL,
    previous_hash TEXT NOT NULL,
    rotated_at    BIGINT NOT NULL,
    created_at    BIGINT NOT NULL,
    tokens_until  BIGINT NOT NULL,
    refresh_until BIGINT NOT NULL,
    expires_at    BIGINT NOT NULL,
    PRIMARY KEY (issuer, id)
);
CREATE INDEX oauth_sessions_subject ON oauth_sessions (issuer, subject);
CREATE INDEX oauth_sessions_parent ON oauth_sessions (issuer, parent) WHERE parent <> '';
CREATE INDEX oauth_sessions_expiry ON oauth_sessions (expires_at);

-- Opaque access tokens, codes and unfinished logins, by their time and SHA-256.
CREATE TABLE oauth_tokens (
    hash       TEXT PRIMARY KEY,
    issuer     TEXT NOT NULL,
    kind       TEXT NOT NULL,
    session    TEXT,
    used       BIGINT NOT NULL,
    payload    TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX oauth_tokens_session ON oauth_tokens (session) WHERE session IS NOT NULL;
CREATE INDEX oauth_tokens_expiry ON oauth_tokens (expires_at);

-- IDs rise with time.
CREATE TABLE oauth_audit (
    issuer     TEXT NOT NULL,
    id         TEXT NOT NULL,
    kind       TEXT NOT NULL,
    subject    TEXT NOT NULL,
    event      TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (issuer, id)
);
CREATE INDEX oauth_audit_subject ON oauth_audit (issuer, subject, id);
CREATE INDEX oauth_audit_expiry ON oauth_audit (expires_at);

CREATE TABLE oauth_rules (
    issuer   TEXT NOT NULL,
    rule_set TEXT NOT NULL,
    id       TEXT NOT NULL,
    rule     TEXT NOT NULL,
    PRIMARY KEY (issuer, rule_set, id)
);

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

-- The key and certificate by which SAML providers know an issuer.
CREATE TABLE oauth_saml_keys (
    issuer TEXT PRIMARY KEY,
    sealed TEXT NOT NULL
);
