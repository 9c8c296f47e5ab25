package caddyfile_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/browsertest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

// walkReadme runs the curl lines of an example's README. Those that print a
// status must print the one that their comment starts with.
func (s *server) walkReadme(example string) string {
	s.t.Helper()
	testenv.Program(s.t, "curl")
	var script string
	for _, block := range codeBlocks(readFile(s.t, filepath.Join("../examples", example, "README.md")), "sh") {
		if strings.Contains(block.text, "curl ") {
			script += s.expand(remapPorts(block.text))
		}
	}
	cmd := exec.Command(testenv.Program(s.t, "bash"), "-eo", "pipefail", "-c", script)
	cmd.Env = append(os.Environ(), "no_proxy=*")
	output, err := cmd.Output()
	must(s.t, err)
	statuses := func(pattern, text string) (found string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found += " " + match[1]
		}
		return found
	}
	if want, got := statuses(`# (\d{3})`, script), statuses(`(?m) (\d{3})$`, string(output)); want == "" || got != want {
		s.t.Fatalf("got%s, want%s:\n%s", got, want, output)
	}
	return string(output)
}

func TestSkyCaveExample(t *testing.T) {
	output := newCaddy(t).startExample("skycave").walkReadme("skycave")
	wantText(t, output, `wrote: {"objectId":"`, `"payload":"Hello"} 200`, "not that of the player", "not active")
}

func TestUCloudExample(t *testing.T) {
	tab := browsertest.Start(t)
	s := newCaddy(t).startExample("ucloud")
	await := func(text string) {
		t.Helper()
		testenv.Eventually(t, "the page to say "+text, func() bool { return strings.Contains(tab.Text(), text) })
	}
	home := s.expand("http://localhost:{{9180.port}}/")
	tab.Open(home)
	await("Please log in.")
	tab.Fill("username", "ada")
	tab.Fill("password", "ada-example-password")
	tab.Press("Log in")
	await("Logged in.")
	tab.Click("#refresh")
	await("Refreshed.")
	if status := tab.Eval(`fetch("/auth/refresh/web", {method: "POST"}).then(r => r.status)`); status != "400" {
		t.Errorf("a refresh without the CSRF header got %s", status)
	}
	s.get(home + "api/files/download?token=" + tab.Eval("accessToken")).want(403)

	tab.Click("#share")
	await("works once")
	link, download := tab.Eval(`element("link").href`), tab.NewTab()
	download.Open(link)
	download.WantText("The results of ada")
	if status := download.Open(link); status != 401 {
		t.Errorf("the link's second use got %d", status)
	}

	tab = download // the one in front
	tab.Open(home)
	await("Refreshed.")
	tab.Click("#share")
	await("works once")
	unused, csrf := tab.Eval(`element("link").href`), tab.Eval("localStorage.csrfToken")
	tab.Click("#logout")
	await("Logged out.")
	s.get(unused).want(401, "revoked")
	wantText(t, tab.Eval(`post("/auth/refresh/web", {"X-CSRFToken": "`+csrf+`"}).catch(e => e.message)`), "needs the cookie")
}

func TestMicroservicesExample(t *testing.T) {
	newman := func(t *testing.T, s *server) {
		cmd := exec.Command("node", filepath.Join(testenv.NodeDir(t), "node_modules/newman/bin/newman.js"),
			"run", "../examples/microservices/postman_collection.json", "--env-var", "gateway="+s.url("9180"), "--color", "off")
		cmd.Env = append(os.Environ(), "no_proxy=*")
		output, err := cmd.CombinedOutput()
		if err != nil || !regexp.MustCompile(`assertions\W+22\W+0\W`).Match(output) {
			t.Fatalf("%v:\n%s", err, output)
		}
	}
	t.Run("in one process", func(t *testing.T) {
		s := newCaddy(t).startExample("microservices")
		wantText(t, s.walkReadme("microservices"), `"result": 5`)
		newman(t, s)
	})
	t.Run("apart", func(t *testing.T) {
		parts := map[string]*server{}
		gateway := newCaddy(t)
		for _, part := range []string{"gateway", "calc", "string"} {
			s := newCaddy(t)
			for _, port := range []string{"9180", "9181", "9182"} {
				s.addrs[port] = gateway.expand("{{" + port + "}}")
			}
			s.env = []string{"PART=" + part}
			parts[part] = s.startExample("microservices")
		}
		newman(t, gateway)
		const calls, introspection = "caddy_oauth_issuer_calls_total", `kind="introspection"`
		if byCalc, byString := parts["calc"].metric(calls, introspection), parts["string"].metric(calls, introspection); byCalc != 0 || byString != 4 {
			t.Errorf("calc asked about %v tokens and string about %v, want 0 and 4", byCalc, byString)
		}
	})
}
