package caddyfile_test

import (
	"net/http"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func TestClusterExample(t *testing.T) {
	t.Parallel()
	database := testenv.StartPostgres(t).URL
	balancer := startCaddy(t, remapPorts(readFile(t, "../examples/cluster/balancer.Caddyfile")))
	nodes := map[string]*server{"9681": newCaddy(t), "9682": newCaddy(t)}
	for name, node := range nodes {
		node.addrs["9680"], node.addrs["9681"] = balancer.addrs["9680"], balancer.addrs["9681"]
		node.env = []string{"DATABASE_URL=" + database, "OAUTH_SECRET=" + ownSecret, balancer.expand("NODE_PORT={{" + name + ".port}}")}
		node.startExample("cluster")
	}

	reports := basic("reports", "reports-example-secret")
	token := balancer.post("http://{{9681}}/oauth/token", serviceGrant, reports).field("access_token")
	balancer.get("http://{{9682}}/api/", bearer(token)).want(http.StatusOK, balancer.expand("Hello, reports, from port {{9682.port}}"))
	balancer.post("http://{{9682}}/oauth/revoke", "token="+token, reports).want(http.StatusOK)
	balancer.awaitStatus(http.StatusUnauthorized, "http://{{9681}}/api/", bearer(token))

	const site = "http://localhost:{{9680.port}}/site/"
	v := balancer.siteVisitor()
	form := v.open(site).want(http.StatusOK, `name="password"`)
	page := v.follow(v.send(http.MethodPost, form.address(), "username=alice&password=alice-example-password")).want(http.StatusOK, "Hello, alice")
	if v.open(site).want(http.StatusOK, "Hello, alice").body == page.body {
		t.Error("the nodes do not take turns")
	}
	nodes["9681"].kill()
	for range 2 {
		v.open(site).want(http.StatusOK, balancer.expand("Hello, alice, from port {{9682.port}}"))
	}
}
