package passwords

import "strings"

// CurrentPrefix starts every hash that [Hash] writes, and no hash of another cost.
func CurrentPrefix() string {
	return strings.TrimRight(argon2Hash{argon2Cost: currentCost}.String(), "$") + "$"
}
