package config

// Upstream is an outside provider of identities.
type Upstream struct {
	Name string `json:"name"`
}
