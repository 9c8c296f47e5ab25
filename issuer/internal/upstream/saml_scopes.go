package upstream

import (
	"regexp"
	"slices"
	"strings"

	"github.com/crewjam/saml"
)

// scopedAttributes name an organization: after an @, or with their whole value.
var scopedAttributes = []string{
	"eduPersonPrincipalName", "eduPersonScopedAffiliation", "eduPersonUniqueId", "subject-id", "pairwise-id", "schacHomeOrganization",
}

// domains are the organizations that a provider may speak for, which its
// metadata lists as shibmd:Scope. With none, it may speak for any.
type domains []saml.ShibbolethScope

func domainsOf(idp *saml.EntityDescriptor) (all domains) {
	for _, extensions := range []*saml.Extensions{idp.Extensions, idp.IDPSSODescriptors[0].Extensions} {
		if extensions != nil {
			all = append(all, extensions.ShibbolethScopes...)
		}
	}
	return all
}

// permit reports whether the provider may give an attribute this value.
func (all domains) permit(kind attribute, value string) bool {
	if len(all) == 0 || !slices.Contains(scopedAttributes, kind.name) {
		return true
	}
	claimed := value[strings.Index(value, "@")+1:]
	return slices.ContainsFunc(all, func(scope saml.ShibbolethScope) bool {
		listed := strings.TrimSpace(scope.Value)
		if !scope.Regexp {
			return strings.EqualFold(listed, claimed)
		}
		matches, _ := regexp.MatchString("^(?:"+listed+")$", claimed) // a broken pattern permits nothing
		return matches
	})
}
