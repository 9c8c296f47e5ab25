//go:build unix

package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// Postgres is a PostgreSQL server of one test's own.
type Postgres struct {
	// URL reaches its database.
	URL string

	t        testing.TB
	bin, dir string
	port     int
	owner    *syscall.Credential
	process  *Process
}

// StartPostgres makes an empty database and starts its server.
func StartPostgres(t testing.TB) *Postgres {
	t.Helper()
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	initdb, err := filepath.EvalSymlinks(Program(t, append([]string{"initdb"}, debian...)...))
	if err != nil {
		t.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // Another user cannot enter t.TempDir.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	p := &Postgres{t: t, bin: filepath.Dir(initdb), dir: dir, port: FreePort(t)}
	p.URL = fmt.Sprintf("postgres://test@127.0.0.1:%d/postgres?sslmode=disable", p.port)
	if os.Geteuid() == 0 {
		p.leaveRoot()
	}
	output, err := p.command("initdb", "--username=test", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync").CombinedOutput()
	if err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	p.Start()
	return p
}

// leaveRoot hands the server to the user postgres, since it refuses to run as root.
func (p *Postgres) leaveRoot() {
	account, err := user.Lookup("postgres")
	if err != nil {
		Missing(p.t, "PostgreSQL does not run as root: %v", err)
	}
	uid, _ := strconv.ParseUint(account.Uid, 10, 31)
	gid, _ := strconv.ParseUint(account.Gid, 10, 31)
	p.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	if err := os.Chown(p.dir, int(uid), int(gid)); err != nil {
		p.t.Fatal(err)
	}
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.bin, name), append([]string{"-D", p.dir}, args...)...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &syscall.SysProcAttr{Credential: p.owner}
	return cmd
}

// Start brings the server back after Stop, with its data and on its port.
func (p *Postgres) Start() {
	p.t.Helper()
	process := Start(p.t, p.command("postgres", "-h", "127.0.0.1", "-p", strconv.Itoa(p.port), "-k", "", "-F", "-c", "shared_buffers=16MB"))
	p.process = process
	p.t.Cleanup(p.Stop) // Killing it would leave its shared memory behind.
	process.Await(p.t, func() bool { return strings.Contains(process.Output(), "ready to accept connections") })
}

// Stop drops all connections and ends the server.
func (p *Postgres) Stop() { p.process.Stop(os.Interrupt) }
