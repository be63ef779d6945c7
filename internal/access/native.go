package access

import (
	"strings"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Native reports whether the site model grants the user a resource (the paper's GA), and says why or why not.
func (r Rules) Native(user gsi.DN, what resource.URL) (granted bool, reason string) {
	if r.Sites == nil {
		return false, "this service has no site model, so it cannot tell"
	}
	native := r.Sites.Native(user, what)
	switch {
	case !native.Listed:
		return false, "the site model does not list the resource"
	case native.Granted:
		return true, "the user's accounts may use everything that " + native.Resource.String() + " needs"
	case len(native.Missing) == 0:
		return false, native.Resource.String() + " maps to no physical resource, so nobody has it"
	}
	missing := make([]string, len(native.Missing))
	for i, physical := range native.Missing {
		missing[i] = physical.String()
	}
	return false, "none of the user's accounts may use " + strings.Join(missing, ", ")
}

// mayLendNatively refuses to lend what the user does not hold in her own right, so access got through a group
// cannot be shared on.
func (r Rules) mayLendNatively(user gsi.DN, what resource.URL) error {
	if r.Sites == nil {
		return nil
	}
	native := r.Sites.Native(user, what)
	if native.Granted || (!native.Listed && r.Meta.AdmitUnlistedResources) {
		return nil
	}
	_, reason := r.Native(user, what)
	return refusal.NoNativeAccess.Errorf("%s has no native access to %s: %s; only the site's administrator can change that", user, what, reason)
}
