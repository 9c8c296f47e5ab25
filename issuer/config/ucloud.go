package config

// UCloud describes the UCloud dialect.
type UCloud struct {
	// Issuer is the iss of its tokens. Default: the issuer's URL.
	Issuer string `json:"iss,omitempty"`
}
