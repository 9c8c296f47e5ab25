package admin

import (
	"slices"
	"strings"
)

// Operations lists the API's routes as OpenAPI writes them, like "GET /users/{user}".
func Operations() (operations []string) {
	s := new(Service)
	for _, route := range slices.Concat(s.routes(), s.operatorRoutes()) {
		operations = append(operations, route.method+" "+strings.ReplaceAll(route.path, "...", ""))
	}
	return operations
}
