package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A token user's DN tells people nothing, so a result shows her name and issuer. Anyone can choose any name, so it stands
// in quotes, and with the number of a footnote that gives her DN.

// labels are the token users of one result.
type labels struct {
	met   []gsi.DN
	known map[gsi.DN]stubs.TokenUser
}

// show returns values with a label in place of each token user that is known, and notes the others.
func (l *labels) show(values []any) []any {
	values = slices.Clone(values)
	for i, value := range values {
		user, isUser := value.(gsi.DN)
		if !isUser || !access.IsTokenUser(user) {
			continue
		}
		if !slices.Contains(l.met, user) {
			l.met = append(l.met, user)
		}
		if label, ok := l.known[user]; ok {
			values[i] = fmt.Sprintf("%s at %s [%d]", strconv.QuoteToGraphic(label.Name), label.Issuer, slices.Index(l.met, user)+1)
		}
	}
	return values
}

func (t *text) writeFootnotes() {
	t.line("")
	for i, user := range t.labels.met {
		if _, ok := t.labels.known[user]; ok {
			t.line("[%d] %s", i+1, user.String())
		}
	}
}

// describeThrough returns a function that asks the run's server for labels. Where that fails, results show the DNs.
func (a *app) describeThrough(ctx context.Context) func([]gsi.DN) map[gsi.DN]stubs.TokenUser {
	return func(users []gsi.DN) map[gsi.DN]stubs.TokenUser {
		known := map[gsi.DN]stubs.TokenUser{}
		described, _ := a.connected.DescribeUsers(ctx, users...)
		for _, label := range described {
			known[label.User] = label
		}
		return known
	}
}
