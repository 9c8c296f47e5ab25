package policy

import "errors"

// Rules reads the description and returns a rule for each way into each operation.
func (o OpenAPI) Rules() (rules []Rule, warnings []string, err error) {
	return nil, nil, errors.New("openapi is not supported")
}
