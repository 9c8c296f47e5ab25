package caddyfile_test

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/store/storetest"
)

const managedIssuer = `
	http://{{auth}} {
		oauth_issuer http://{{auth}} {
			sign ES256
			role staff orders:read
			user alice {
				password alice-has-a-password
				roles staff
			}
			client app {
				grants password refresh_token
				scopes orders:read
			}
			client p11 {
				secret a-secret-for-the-p11-project
				scopes oauth.rules.p11
			}
		}
		oauth_admin http://{{auth}}
	}
`

const managedSite = managedIssuer + `
	http://{{api}} {
		oauth_verify http://{{auth}} {
			allow /orders/* scope orders:read
			rules p11 /p11
		}
		respond ok
	}
`

// ran is a finished "caddy oauth" command.
type ran struct {
	t              *testing.T
	status         int
	output, errors string
}

// oauth runs "caddy oauth args…" with some standard input.
func (s *server) oauth(input string, args ...string) ran {
	s.t.Helper()
	cmd := s.command(append([]string{"oauth"}, args...)...)
	var output, errors strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &output, &errors
	if err := cmd.Run(); cmd.ProcessState == nil {
		s.t.Fatal(err)
	}
	return ran{s.t, cmd.ProcessState.ExitCode(), output.String(), errors.String()}
}

// want fails unless the command had that exit status, and printed every part.
func (r ran) want(status int, parts ...string) ran {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got the exit status %d, want %d:\n%s%s", r.status, status, r.output, r.errors)
	}
	wantText(r.t, r.output+r.errors, parts...)
	return r
}

// lastLine is where a token, or a generated password or secret, is printed.
func (r ran) lastLine() string {
	r.t.Helper()
	output := strings.TrimSpace(r.want(0).output)
	return output[strings.LastIndex(output, "\n")+1:]
}

func (s *server) passwordGrant(username, password string) reply {
	s.t.Helper()
	return s.post("http://{{auth}}/oauth/token", url.Values{"grant_type": {"password"}, "client_id": {"app"}, "username": {username}, "password": {password}}.Encode())
}

func (s *server) orders(token string) reply {
	s.t.Helper()
	return s.get("http://{{api}}/orders/1", bearer(token))
}

func TestCLITakesSecretsOnlyFromStandardInput(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedIssuer)
	const secret = "hunter2hunter2"
	if refused := s.oauth("", "user", "add", "carol", "--password="+secret).want(1, "standard input"); strings.Contains(refused.errors, secret) {
		t.Error("the error repeats the password")
	}
	s.oauth(secret, "user", "add", "carol", "--password-stdin").want(0)
	s.passwordGrant("carol", secret).want(200)

	s.oauth("", "client", "add", "moved", "--secret", secret).want(1, "standard input")
	s.oauth("", "client", "add", "moved", "--secret-stdin").want(1, "no secret came")
	s.oauth(secret+"\n", "client", "add", "moved", "--secret-stdin").want(0, "short enough to guess")
	s.post("http://{{auth}}/oauth/token", "grant_type=client_credentials&client_id=moved&client_secret="+secret).want(200)
}

func TestCLIManagesUsers(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	const name, password = "<script>/Jørg", "a password with spaces "
	s.oauth("", "user", "add", name).want(1, "--generate")
	if refused := s.oauth("", "user", "add", name, "hunter2hunter2").want(1, "write: caddy oauth user add <name>"); strings.Contains(refused.errors, "hunter2") {
		t.Error("the error repeats what may be a password")
	}
	s.oauth(password+"\r\n", "user", "add", name, "--role", "staff", "--claim", "sum==1+1").want(0, "Added")
	token := s.passwordGrant(name, password).field("access_token")
	s.orders(token).want(200)
	s.oauth("", "user", "list").want(0, name, "alice", "config")

	s.oauth("", "user", "disable", name).want(0)
	s.orders(token).want(401)
	s.oauth("", "user", "enable", name).want(0)
	generated := s.oauth("", "user", "passwd", name, "--generate").lastLine()
	token = s.passwordGrant(name, generated).field("access_token")

	var sessions []struct{ ID, Username string }
	must(t, json.Unmarshal([]byte(s.oauth("", "session", "list", "--json").want(0).output), &sessions))
	if len(sessions) != 1 || sessions[0].Username != name {
		t.Fatalf("the sessions are %v", sessions)
	}
	s.oauth("", "session", "revoke", sessions[0].ID).want(0)
	s.orders(token).want(401)

	s.oauth("", "user", "roles", name).want(0)
	s.orders(s.oauth("", "token", "--user", name, "--scope", "orders:read").want(0, "lacks orders:read").lastLine()).want(403)
	s.oauth("", "user", "reset-mfa", name).want(0)
	s.oauth("", "user", "remove", name).want(0)
	s.oauth("", "user", "remove", name).want(1, "there is no user")
	s.oauth("", "user", "remove", "alice").want(1, "declared in the config")
	s.oauth("", "user", "lsit").want(1, "list")
	s.oauth("", "audit", "--kind", "user_removed").want(0, name, "caddy admin endpoint")
	if logs := s.logs(); strings.Contains(logs, password) || strings.Contains(logs, generated) {
		t.Error("the log holds a password")
	}
}

func TestCLIManagesClientsAndKeys(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	secret := s.oauth("", "client", "add", "billing", "--scopes", "orders:read").lastLine()
	token := s.post("http://{{auth}}/oauth/token", "grant_type=client_credentials", basic("billing", secret)).field("access_token")
	s.oauth("", "client", "list", "--config", "Caddyfile").want(0, "billing", "client_credentials")
	s.oauth("", "key", "rotate").want(0, "pending", "signing")
	s.orders(token).want(200)
	s.oauth("", "key", "rotate", "--revoke").want(0)
	s.orders(token).want(401)
	token = s.oauth("", "token", "--client", "billing").lastLine()
	s.orders(token).want(200)
	s.oauth("", "client", "remove", "billing").want(0)
	s.orders(token).want(401)
	s.oauth("", "key", "list", "--address", "{{nobody}}").want(1, "no Caddy answers")
}

func TestCLIChoosesAmongIssuers(t *testing.T) {
	t.Parallel()
	issuer := func(id string) string {
		return "http://{{" + id + "}} {\noauth_issuer http://{{" + id + "}} {\nsign ES256\nid " + id + "\n}\n}\n"
	}
	s := startCaddy(t, issuer("one")+issuer("two"))
	s.oauth("", "user", "list").want(1, "--issuer", "one", "two")
	s.oauth("", "user", "add", "carol", "--generate", "--issuer", "two").want(0)
	// The config that failed to load has replaced the admin endpoint all the same.
	wantError(t, s.reload(issuer("one")+"http://{{two}} {\noauth_admin http://{{two}}\n}"), "no oauth_issuer of this config", "Caddyfile:")
	s.oauth("", "user", "list", "--issuer", "two").want(0, "carol")
	s.oauth("", "user", "list", "--issuer", "one", "--json").want(0, "[]")
}

func TestCLIImportsAllOrNothing(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	const good = "username,password,roles\ncarol,carol-has-a-password,staff\n"
	s.write("bad.csv", good+"alice,another-password,\ndave,short,\n")
	s.write("good.csv", good)
	s.oauth("", "user", "import", "bad.csv").want(1, "bad.csv, line 3: that user name is taken", "bad.csv, line 4: the password", "nobody was imported")
	s.oauth("", "user", "import", "good.csv", "--dry-run").want(0, "would be imported: 1")
	s.passwordGrant("carol", "carol-has-a-password").want(400)
	s.oauth(good, "user", "import", "-", "--json").want(0, `"users": 1`)
	s.passwordGrant("carol", "carol-has-a-password").want(200, "orders:read")
}

func withDatabase(database, secret string) string {
	return "{\noauth {\ndatabase " + database + "\nsecret " + secret + "\n}\n}\n" + managedSite
}

func TestCLIBackupRestoresWithTheSecret(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	signedIn := s.passwordGrant("alice", "alice-has-a-password")
	secret := s.oauth("", "secret", "show").lastLine()
	s.oauth("", "backup", "copy.db").want(0, "secret")
	s.oauth("", "backup", "copy.db").want(1, "replaces nothing")
	if info, err := os.Stat(filepath.Join(s.dir, "copy.db")); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("the backup is %v, %v", info, err)
	}

	s.oauth("", "secret", "change").want(0, "storage has it")
	if next := s.oauth("", "secret", "show").lastLine(); next == secret || next != readFile(t, filepath.Join(s.dir, "data/caddy/oauth/secret")) {
		t.Fatal("the storage does not hold a new secret")
	}
	s.restart()
	s.orders(signedIn.field("access_token")).want(200)

	s.stop()
	s.start(withDatabase("copy.db", secret))
	s.post("http://{{auth}}/oauth/token", "grant_type=refresh_token&client_id=app&refresh_token="+signedIn.field("refresh_token")).want(200)
	const own = "a-new-secret-of-our-own"
	s.oauth("", "secret", "change").want(1, "at least 16")
	s.oauth(own+"\n", "secret", "change").want(0, "every node")
	wantError(t, s.reload(withDatabase("copy.db", secret)), "does not unlock")
	must(t, s.reload(withDatabase("copy.db", own)))
	s.orders(signedIn.field("access_token")).want(200)
	if logs := s.logs(); strings.Contains(logs, secret) || strings.Contains(logs, own) {
		t.Error("the log holds a secret")
	}
}

func TestDatabaseThatMissedAChangeOfTheGeneratedSecretOpens(t *testing.T) {
	t.Parallel()
	s := startCaddy(t, managedSite)
	token := s.passwordGrant("alice", "alice-has-a-password").field("access_token")
	s.oauth("", "backup", "copy.db").want(0)
	s.oauth("", "secret", "change").want(0)
	must(t, s.reload("{\noauth {\ndatabase copy.db\n}\n}\n"+managedSite))
	s.orders(token).want(200)
}

func TestCLICopiesToPostgreSQLAndEveryoneStaysSignedIn(t *testing.T) {
	t.Parallel()
	postgres := storetest.Postgres(t)
	s := startCaddy(t, managedSite)
	signedIn := s.passwordGrant("alice", "alice-has-a-password")
	secret := s.oauth("", "secret", "show").lastLine()
	s.oauth(postgres, "copy", "-").want(0, "Copied")
	s.oauth("wrong", "copy", "--from", "data/caddy/oauth/oauth.db", postgres).want(1, "does not unlock")
	s.oauth(postgres+"\n"+secret, "copy", "--from", "data/caddy/oauth/oauth.db", "-").want(1, "not empty")
	must(t, s.reload(withDatabase(postgres, secret)))
	s.orders(signedIn.field("access_token")).want(200)
	s.post("http://{{auth}}/oauth/token", "grant_type=refresh_token&client_id=app&refresh_token="+signedIn.field("refresh_token")).want(200)
	s.oauth("", "backup", "copy.db").want(1, "pg_dump")
}
