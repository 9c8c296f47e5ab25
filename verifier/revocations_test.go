package verifier

import "testing"

func TestPassingOneListSaysNothingOfAnother(t *testing.T) {
	p := &Principal{Session: "s"}
	var first, second Revocations
	first.Add(Revocation{Kind: RevokedSession, ID: "other"})
	second.Add(Revocation{Kind: RevokedSession, ID: "s"})
	for range 2 {
		if first.Covers(p) || !second.Covers(p) {
			t.Fatal("the lists were mixed up")
		}
	}
	if first.Add(Revocation{Kind: RevokedSession, ID: "s"}); !first.Covers(p) {
		t.Error("a new entry was missed")
	}
}
