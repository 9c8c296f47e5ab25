package verifier

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"
)

func TestClaimsAsText(t *testing.T) {
	claims, err := ParseClaims([]byte(`{"name":"Jørg, 100%","n":12345678901234567890,"ok":true,"null":null,"none":[],
		"list":["a,b"," c",7],"keys":{"b":1,"a":{}},"amr":[{"method":"otp"}],"line":"a\r\nb"}`))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string][2]string{
		"name":   {"Jørg, 100%", "J%C3%B8rg, 100%25"},
		"n":      {"12345678901234567890", "12345678901234567890"},
		"ok":     {"true", "true"},
		"none":   {"", ""},
		"list":   {"a,b, c,7", "a%2Cb,%20c,7"},
		"keys":   {"a,b", "a,b"},
		"keys.b": {"1", "1"},
		"amr":    {`{"method":"otp"}`, `{"method":"otp"}`},
		"line":   {"a\r\nb", "a%0D%0Ab"},
	} {
		joined, found := claims.Joined(path)
		if header, _ := claims.HeaderValue(path); !found || [2]string{joined, header} != want {
			t.Errorf("%s: got %q and %q, want %q", path, joined, header, want)
		}
	}
	for _, path := range []string{"null", "absent", "name.first"} {
		if value, found := claims.HeaderValue(path); found {
			t.Errorf("%s: got %q", path, value)
		}
	}
}

func FuzzHeaderValueRoundTrips(f *testing.F) {
	f.Add("a,b", "%2C")
	f.Add(" admin ", "\r\nX-Admin: 1")
	f.Add("", "Jørg\x00\xff\t")
	f.Fuzz(func(t *testing.T, first, second string) {
		value, _ := Claims{"list": []any{first, second}}.HeaderValue("list")
		if !httpguts.ValidHeaderFieldValue(value) {
			t.Fatalf("%q is unfit for a header", value)
		}
		var got []string
		for item := range strings.SplitSeq(value, ",") {
			decoded, _ := url.PathUnescape(strings.TrimSpace(item))
			got = append(got, decoded)
		}
		if !slices.Equal(got, []string{first, second}) {
			t.Errorf("%q reads as %q", value, got)
		}
	})
}

func FuzzBearerToken(f *testing.F) {
	for _, seed := range []string{"Bearer t", "bEARER  t ", "Bearer\tt", "Bearer", "Bearer ", "Bearert", "Basic dDp0", " Bearer t", "Bearer a b", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		want := ""
		if end := strings.IndexAny(header, " \t"); end >= 0 && strings.ToLower(header[:end]) == "bearer" {
			want = strings.Trim(header[end:], " \t")
		}
		if got := BearerToken(header); got != want {
			t.Errorf("%q gives %q, want %q", header, got, want)
		}
	})
}
