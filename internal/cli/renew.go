package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// errKept stops a delegation that would replace a stored proxy by a worse one.
var errKept = errors.New("the stored proxy is better")

// defaultInterval is that of the crontab in the help.
const defaultInterval = 6 * time.Hour

type outcome string

const (
	outcomeRenewed   outcome = "renewed"
	outcomeKept      outcome = "kept"
	outcomeAutomatic outcome = "automatic"
	outcomeStopped   outcome = "stopped"
	outcomeFailed    outcome = "failed"
)

// A renewalResult is what became of one group's proxy.
type renewalResult struct {
	Group        stubs.URI       `json:"group"`
	GroupName    stubs.GroupName `json:"group_name"`
	Outcome      outcome         `json:"outcome"`
	ProxyExpires time.Time       `json:"proxy_expires,omitzero"`
	CutShort     bool            `json:"cut_short"`
	Renewal      *stubs.Renewal  `json:"renewal,omitzero"`
	Reason       string          `json:"reason,omitzero"` // for which it was kept
	Error        string          `json:"error,omitzero"`
}

// renewer is one run of renew.
type renewer struct {
	*signing
	order    stubs.Renewal
	stop     bool
	interval time.Duration // until the next run
	named    bool          // the user named the group
	replace  bool          // and said what kind of proxy she wants there, which may be a shorter one
}

func (a *app) renewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "renew [GROUP]",
		Short: "Store fresh proxies, or have them renewed from MyProxy",
		Long: `Store a fresh proxy in GROUP, or in every group that requires one or lends from one of yours.

A stored proxy has an end, VOMS attributes and the right to submit jobs. It is kept if the one
that you would sign now lacks its attributes or that right, or is only shorter. To replace it
all the same, give GROUP with --lifetime or --use-cert. Without GROUP, a failure in one group
does not stop the others, and nothing is asked but a passphrase, on a terminal.

With --quiet it prints nothing if every share of yours will still work after --interval.

With --myproxy, the server renews the proxy by itself until the time you give. Your credential
in MyProxy must name the server as a renewer or trusted retriever.`,
		Example: `  gridshare renew
  gridshare renew optics --use-cert --lifetime 3d
  gridshare renew optics --myproxy myproxy.example.org:7512 \
      --myproxy-user alice --until 90d
  gridshare renew optics --stop

  # in a crontab
  0 */6 * * * gridshare renew --quiet --server https://vo.example.org:8443`,
		Args: operands("[GROUP]"),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	r := &renewer{signing: a.addSigningFlags(cmd, "lifetime")}
	flags.Lookup("lifetime").Usage = "how long each stored proxy lasts (default 5d, or 12h from MyProxy)"
	flags.BoolVarP(&r.quiet, "quiet", "q", false, "print only failures, losses, and shares that will stop before the next run")
	r.interval = defaultInterval
	flags.Var(lifetimeFlag(&r.interval), "interval", "the time until the next run (default 6h)")
	flags.StringVar(&r.order.Server, "myproxy", "", "renew automatically from the MyProxy server at `HOST[:PORT]`")
	flags.StringVar(&r.order.Username, "myproxy-user", "", "your user `name` in MyProxy")
	flags.StringVar(&r.order.CredentialName, "myproxy-credential", "", "the `name` of your credential in MyProxy, if it has one")
	flags.Var(a.untilFlag(&r.order.Until), "until", "end automatic renewal after a date, at an RFC 3339 time, or after a duration")
	flags.BoolVar(&r.stop, "stop", false, "stop automatic renewal")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch automatic := r.order != (stubs.Renewal{}) || flags.Changed("myproxy"); {
		case r.stop && (automatic || r.useCert || r.lifetime > 0):
			return usagef("--stop stores no proxy, so it goes with none of the flags that shape one")
		case automatic && (r.order.Server == "" || r.order.Username == "" || r.order.Until.IsZero()):
			return usagef("automatic renewal needs all of --myproxy, --myproxy-user and --until")
		case automatic && len(args) == 0:
			return usagef("automatic renewal is for one group at a time; name it")
		case automatic && !r.order.Until.After(a.Now()):
			return usagef("--until %s has passed", stamp(r.order.Until))
		}
		r.named, r.order.Lifetime = len(args) > 0, stubs.Duration(r.lifetime)
		r.offer, r.replace = r.named && !r.quiet && r.order.Server == "", r.named && (r.useCert || r.lifetime > 0)
		groups, err := r.groups(cmd.Context(), args)
		if err != nil {
			return err
		}
		return r.run(cmd.Context(), groups)
	}
	return cmd
}

func (r *renewer) groups(ctx context.Context, args []string) ([]*client.Group, error) {
	if r.named {
		g, err := r.app.group(ctx, args[0])
		return []*client.Group{g}, err
	}
	c, err := r.app.client(ctx)
	if err != nil {
		return nil, err
	}
	var groups []*client.Group
	for g, err := range c.Groups(ctx, stubs.FindGroups{MineOnly: true}) {
		if err != nil {
			return nil, err
		}
		groups = append(groups, g)
	}
	return groups, nil
}

func (r *renewer) concerns(g *client.Group) bool {
	switch m := g.Membership; {
	case m == nil:
		return false
	case r.stop:
		return m.Renewal != nil
	default: // one that she has destroyed stays destroyed
		return m.ProxyNeeded && (!m.ProxyExpires.IsZero() || g.Policy.RequireProxy)
	}
}

func (r *renewer) run(ctx context.Context, groups []*client.Group) error {
	a := r.app
	var results []renewalResult
	var failures []error
	for _, g := range groups {
		result := renewalResult{Group: g.Address, GroupName: g.Name}
		// The index's copy of a group on another server may be old, and lacks what is shown to her only.
		current, err := g.Refresh(ctx)
		if err == nil {
			concerned := r.named || r.concerns(current)
			if concerned {
				err = r.renew(ctx, current, &result)
			}
			if err == nil && r.quiet && !r.stop && current.Joined() && current.Membership.ProxyNeeded {
				err = r.lookAhead(ctx, current)
			}
			if !concerned && err == nil {
				continue
			}
		}
		if err != nil {
			result.Outcome, result.Error = outcomeFailed, err.Error()
			failures = append(failures, fmt.Errorf("%s: %w", g.Name, err))
		}
		results = append(results, result)
		if ctx.Err() != nil {
			break
		}
	}
	if len(results) == 0 && !r.quiet {
		a.note("there is nothing to do in any group of yours")
	}
	printErr := a.result(results, func(t *text) {
		for _, result := range results {
			if !r.quiet && result.Error == "" {
				t.row(result.GroupName, a.describeOutcome(result))
			}
		}
	})
	return errors.Join(append(failures, printErr)...)
}

func (r *renewer) renew(ctx context.Context, g *client.Group, result *renewalResult) (err error) {
	var member *stubs.Member
	switch {
	case r.stop:
		result.Outcome = outcomeStopped
		member, err = g.SetRenewal(ctx, nil)
	case r.order.Server != "":
		result.Outcome = outcomeAutomatic
		member, err = r.automate(ctx, g)
	default:
		member, err = r.refresh(ctx, g, result)
	}
	if member != nil {
		result.ProxyExpires, result.Renewal = member.ProxyExpires, member.Renewal
	}
	return err
}

func (r *renewer) refresh(ctx context.Context, g *client.Group, result *renewalResult) (*stubs.Member, error) {
	options := r.options(ctx, g)
	choose := options.Signer
	options.Signer = func(wanted time.Time) (signer *gsi.Credential, err error) {
		if signer, err = choose(wanted); err != nil {
			return nil, err
		}
		if result.Reason, err = r.reasonToKeep(g, signer, wanted); result.Reason != "" {
			return nil, errKept
		}
		return signer, err
	}
	delegation, err := g.Delegate(ctx, options)
	if errors.Is(err, errKept) {
		result.Outcome = outcomeKept
		if r.named && !r.quiet {
			r.app.note("to replace it all the same, give --use-cert or --lifetime")
		}
		r.reportKept(ctx, g)
		if g.Membership.Status == stubs.MemberStatusSuspended { // the group may know her by a certificate that is now revoked
			member, _, err := g.Join(ctx, options)
			return member, err
		}
		return g.Membership, nil
	} else if err != nil {
		return nil, err
	}
	result.Outcome, result.CutShort = outcomeRenewed, delegation.CutShort
	r.reportChange(ctx, g, delegation)
	if !delegation.Member.ProxyExpires.After(r.app.Now()) {
		return &delegation.Member, errors.New("the proxy is stored, but lends nothing until VOMS gives it attributes; see why with: gridshare status")
	}
	if !r.quiet {
		r.app.noteSuspension(g, &delegation.Member)
	}
	return &delegation.Member, nil
}

// reasonToKeep says why the stored proxy is better than one from this signer, or returns "".
// It is an error if keeping it does not carry her shares to the next run.
func (r *renewer) reasonToKeep(g *client.Group, signer *gsi.Credential, wanted time.Time) (string, error) {
	a := r.app
	if ends, carries := gsi.AttributesEnd(signer.Chain); carries && !ends.After(a.Now()) {
		return "", fmt.Errorf("the VOMS attributes in your own proxy expired at %s; make a new one with voms-proxy-init", a.moment(ends))
	}
	if r.replace {
		return "", nil
	}
	stored, offered := r.abilities(g, signer)
	held, loss := r.held(), stored.over(offered)
	switch {
	case loss != "" && held.Refresh != nil && held.Refresh.Refused:
		return "", fmt.Errorf("%s\nto lend without those attributes, run: gridshare renew %s --use-cert", held.Refresh.LastError, g.Name)
	case !stored.ends.After(a.Now()):
	case loss != "" && !r.useCert:
		if lapse := lapseOf(held, stored.ends); !lapse.After(a.Now().Add(r.interval)) {
			return "", fmt.Errorf("the stored proxy ends at %s, and was not replaced, since yours lacks %s\n"+
				"renew with a proxy that has them, or accept the loss with: gridshare renew %s --use-cert", a.moment(lapse), loss, g.Name)
		}
		return "yours lacks " + loss, nil
	case held != nil && offered.over(stored) != "":
	case stored.ends.After(offered.ends) || (r.lifetime == 0 && stored.ends.After(wanted)):
		return "it outlasts a fresh one", nil
	}
	return "", nil
}

// automate orders renewal, which starts from a live stored proxy.
func (r *renewer) automate(ctx context.Context, g *client.Group) (*stubs.Member, error) {
	a := r.app
	store := g.Joined() && (r.useCert || !g.Membership.ProxyExpires.After(a.Now()))
	if !store {
		var err error
		if store, err = r.offersMore(ctx, g); err != nil {
			return nil, err
		}
	}
	if store {
		options := r.options(ctx, g)
		// Her limit on how long the group may lend holds for this proxy too.
		options.Lifetime = min(cmp.Or(r.lifetime, client.DefaultDelegationLifetime), max(r.order.Until.Sub(a.Now()), time.Second))
		delegation, err := g.Delegate(ctx, options)
		if err != nil {
			return nil, err
		}
		r.reportStored(g, delegation)
		r.reportLoss(g, r.heldNow(ctx, g))
		r.reportRevived(ctx, g)
	}
	member, err := g.SetRenewal(ctx, &r.order)
	if err != nil {
		return nil, err
	}
	if member.Renewal != nil && member.Renewal.LastError != "" {
		return member, fmt.Errorf("the first renewal failed: %s\nthe server tries again at %s; to cancel, run: gridshare renew %s --stop",
			member.Renewal.LastError, stamp(member.Renewal.NextAttempt), g.Name)
	}
	held := r.heldNow(ctx, g)
	for _, shortfall := range a.myProxyShortfalls(held) {
		a.warn("%s", shortfall)
	}
	if held == nil && len(gsi.UnverifiedFQANs(a.credential.Chain)) > 0 {
		a.warn("on this server, the proxies from MyProxy carry none of your VOMS attributes")
	} else if held != nil && held.Refresh != nil {
		r.reportAttributes(g, held)
	}
	return member, nil
}

func (a *app) describeOutcome(result renewalResult) string {
	expiry := "no proxy is stored"
	if !result.ProxyExpires.IsZero() {
		expiry = "the proxy expires at " + a.moment(result.ProxyExpires)
	}
	switch result.Outcome {
	case outcomeAutomatic:
		return "renews " + describeRenewal(result.Renewal) + "; " + expiry
	case outcomeStopped:
		return "automatic renewal is off; " + expiry
	case outcomeKept:
		return "kept, as " + result.Reason + "; " + expiry
	default:
		return "renewed; " + expiry
	}
}

func describeRenewal(order *stubs.Renewal) string {
	if order == nil {
		return ""
	}
	return fmt.Sprintf("from %s as %s, for %s each time, until %s", order.Server, order.Username, span(order.Lifetime), stamp(order.Until))
}
