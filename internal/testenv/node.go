package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// NodeDir returns the folder of the tests' Node scripts, once their packages are installed.
func NodeDir(t testing.TB) string {
	t.Helper()
	Program(t, "node")
	_, file, _, _ := runtime.Caller(0)
	dir := filepath.Join(filepath.Dir(file), "..", "..", "caddyfile_test", "testdata", "node")
	if _, err := os.Stat(filepath.Join(dir, "node_modules")); err != nil {
		Missing(t, "run npm install in %s", dir)
	}
	return dir
}

// StartNode runs a script from NodeDir, and waits until it listens on
// 127.0.0.1 at the port that it finds in PORT. Env holds NAME=value pairs.
func StartNode(t testing.TB, script string, port int, env ...string) *Process {
	t.Helper()
	cmd := exec.Command("node", script)
	cmd.Dir = NodeDir(t)
	cmd.Env = append(append(os.Environ(), env...), fmt.Sprintf("PORT=%d", port))
	process := Start(t, cmd)
	process.Await(t, func() bool {
		conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", port))
		return err == nil && conn.Close() == nil
	})
	return process
}
