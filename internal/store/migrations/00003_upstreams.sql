-- +goose Up

-- The key and certificate by which SAML providers know an issuer.
CREATE TABLE oauth_saml_keys (
    issuer TEXT PRIMARY KEY,
    sealed TEXT NOT NULL
);

-- The login page asks whether anybody has a password.
CREATE INDEX oauth_users_with_password ON oauth_users (issuer) WHERE password_hash <> '';
