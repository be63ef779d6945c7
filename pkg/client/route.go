package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	maxOtherGroups = 100 // looked at beyond the user's own; each on another server costs a call
	maxSuggestions = 5
)

// throughAnyGroup returns the first success of use among the user's groups that share a resource. Every refusal is
// audited, so it tries only groups that look as if they serve her. When none does it asks just one, for the reason.
func throughAnyGroup[T any](ctx context.Context, c *Client, what resource.URL, fits func(stubs.SharedResource) bool,
	use func(*Group) (*T, error),
) (*T, error) {
	if what.IsZero() {
		return nil, errors.New("the resource's URL is empty")
	}
	var unpromising, unjoined []*Group
	var refusals []error
	for g, err := range c.groupsSharing(ctx, what) {
		switch {
		case err != nil:
			return nil, errors.Join(append(refusals, err)...)
		case !g.Joined():
			unjoined = append(unjoined, g)
		case !g.seemsUsable(fits):
			unpromising = append(unpromising, g)
		default:
			result, err := use(g)
			if err == nil || ctx.Err() != nil {
				return result, err
			}
			refusals = append(refusals, fmt.Errorf("through %s: %w", g.Name, err))
		}
	}
	switch {
	case len(refusals) > 0:
		return nil, errors.Join(refusals...)
	case len(unpromising) > 0:
		// A group with the right kind of share has the more useful reason.
		nearest := slices.IndexFunc(unpromising, func(g *Group) bool { return slices.ContainsFunc(g.Matches, fits) })
		return use(unpromising[max(nearest, 0)])
	case len(unjoined) > 0:
		return nil, whatToJoin(what, unjoined)
	}
	advice := cmp.Or(strings.Join(c.nearMisses(ctx, what), ""), "; ask someone with access to share it")
	return nil, fmt.Errorf("%w that you can see shares %s%s", ErrNoGroup, what, advice)
}

// nearMisses returns a line for each group in sight with a share that nearly matches. It only adds to a refusal, so a
// failure to ask is passed over.
func (c *Client) nearMisses(ctx context.Context, what resource.URL) (lines []string) {
	answer, err := c.CheckAccess(ctx, what, gsi.DN{})
	if err != nil {
		return nil
	}
	for _, route := range answer.Routes {
		if route.Refusal == "NotShared" && len(lines) < maxSuggestions {
			lines = append(lines, "\n"+route.Reason)
		}
	}
	return lines
}

// groupsSharing yields the user's own groups that share a resource, and then, at the cost of further calls, some others.
func (c *Client) groupsSharing(ctx context.Context, what resource.URL) iter.Seq2[*Group, error] {
	return func(yield func(*Group, error) bool) {
		own := map[stubs.URI]bool{}
		for g, err := range c.Groups(ctx, stubs.FindGroups{Resource: what, MineOnly: true}) {
			if !yield(g, err) || err != nil {
				return
			}
			own[g.Address] = true
		}
		others := 0
		for g, err := range c.Groups(ctx, stubs.FindGroups{Resource: what}) {
			if err != nil {
				yield(nil, err)
				return
			}
			if own[g.Address] {
				continue
			}
			if others++; !yield(c.withMembership(ctx, g), nil) || others == maxOtherGroups {
				return
			}
		}
	}
}

func whatToJoin(what resource.URL, groups []*Group) error {
	var ways strings.Builder
	for _, g := range groups[:min(len(groups), maxSuggestions)] {
		fmt.Fprintf(&ways, "\n%s shares it; %s", g.Name, g.howToJoin())
	}
	if len(groups) > maxSuggestions {
		ways.WriteString("\nlist the others with: gridshare find URL")
	}
	return fmt.Errorf("%w of yours shares %s%s", ErrNoGroup, what, &ways)
}

func (g *Group) howToJoin() string {
	switch {
	case g.hasStatus(stubs.MemberStatusRequested):
		return fmt.Sprintf("your request to join waits for approval by %s", g.Owner)
	case g.hasStatus(stubs.MemberStatusBanned):
		return "you are banned from it"
	case g.hasStatus(stubs.MemberStatusInvited):
		return fmt.Sprintf("accept your invitation with: gridshare join %s", g.Name)
	case g.Policy.Admission == stubs.AdmissionInvite:
		return fmt.Sprintf("ask %s for an invitation", g.Owner)
	case g.Policy.Admission == stubs.AdmissionApproval:
		return fmt.Sprintf("ask to join with: gridshare join %s", g.Name)
	}
	return fmt.Sprintf("join with: gridshare join %s", g.Name)
}
