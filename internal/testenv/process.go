package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"
)

// Process is a child process that ends with its test, at the latest.
type Process struct {
	cmd    *exec.Cmd
	output lockedBuffer
	exited chan struct{}
}

// Start runs cmd and collects its output, which is shown if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &p.output, &p.output, time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Stop(os.Kill)
		if t.Failed() {
			output := p.Output()
			t.Logf("output of %v:\n%s", cmd.Args, output[max(0, len(output)-8000):])
		}
	})
	return p
}

// Output returns all that the process has written so far.
func (p *Process) Output() string { return p.output.String() }

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Exited reports whether the process is over.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Stop sends a signal and waits for the end. It reports whether the signal was enough.
func (p *Process) Stop(signal os.Signal) bool {
	_ = p.cmd.Process.Signal(signal)
	select {
	case <-p.exited:
		return true
	case <-time.After(Patience):
		_ = p.cmd.Process.Kill()
		<-p.exited
		return false
	}
}

// Await waits until the process is ready, and fails the test if it exits first.
func (p *Process) Await(t testing.TB, ready func() bool) {
	t.Helper()
	Eventually(t, p.cmd.Path+" to start", func() bool { return p.Exited() || ready() })
	if p.Exited() {
		t.Fatalf("%s exited: %v", p.cmd.Path, p.cmd.ProcessState)
	}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
