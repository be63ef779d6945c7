package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch GROUP",
		Short: "Show what happens in a group, as it happens",
		Long: `Show what happens in a group from now on, one line for each event that you may see.
With --json each line is an object. It waits for a server that is away, and ends when the
group does or you interrupt it.

Topics:
  membership        changes to members, their roles and bans, and the policy
  requests          requests to join, and invitations
  shares            resources are shared and withdrawn
  loans             proxies are lent and revoked
  expiring-proxies  a stored proxy nears its end, or its renewal fails
  termination       the group ends; always shown`,
		Example: `  gridshare watch optics
  gridshare watch optics --topic loans --topic expiring-proxies --json`,
		Args: operands("GROUP"),
	}
	var topics []stubs.Topic
	cmd.Flags().Var(topicsFlag(&topics), "topic", "only this topic; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		// When the reader of a pipe leaves, as head does, the signal would end the process before it has unsubscribed.
		brokenPipe := make(chan os.Signal, 1)
		notify(brokenPipe, syscall.SIGPIPE)
		defer signal.Stop(brokenPipe)

		err = a.watch(cmd.Context(), g, topics)
		if cmd.Context().Err() != nil || errors.Is(err, syscall.EPIPE) {
			return nil
		}
		return err
	}
	return cmd
}

// topicsFlag also takes a list with commas, and a topic as the contract or the JSON spells it.
func topicsFlag(into *[]stubs.Topic) parsedFlag {
	known := map[string]stubs.Topic{
		"membership": stubs.TopicMembership, "requests": stubs.TopicRequests, "shares": stubs.TopicShares, "loans": stubs.TopicLoans,
		"expiringproxies": stubs.TopicExpiringProxies, "termination": stubs.TopicTermination,
	}
	return parsedFlag{"topic", func(text string) error {
		for name := range strings.SplitSeq(text, ",") {
			topic, ok := known[strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "")]
			if !ok {
				return fmt.Errorf("%q is not one of membership, requests, shares, loans, expiring-proxies, termination", name)
			}
			*into = append(*into, topic)
		}
		return nil
	}}
}

func (a *app) watch(ctx context.Context, g *client.Group, topics []stubs.Topic) error {
	status := func(lost error) {
		if lost != nil {
			a.warn("waiting for the server: %v", lost)
			return
		}
		a.note("watching %s; interrupt to stop", g.Name)
	}
	for n, err := range g.Watch(ctx, client.WatchOptions{Topics: topics, Status: status}) {
		if err == nil {
			err = a.printNotification(n)
		}
		if err != nil {
			return err
		}
	}
	a.note("%s has ended", g.Name)
	return nil
}

// printNotification writes exactly one line, unless a terminal needs more.
func (a *app) printNotification(n client.Notification) error {
	if a.json {
		return jsonLine(a.Stdout, n)
	}
	return a.listing(n, func(t *text) {
		when := stamp(n.Time)
		if t.brief { // a distance would be wrong a moment later
			when = n.Time.UTC().Format("15:04 UTC")
		}
		t.about(n.Group)
		t.line("%s", strings.TrimSpace(fmt.Sprintf("%s  %-16s  %s", when, n.Action, describeEvent(t, n.Event))))
	})
}

func describeEvent(t *text, e stubs.Event) string {
	if e.Actor == e.User {
		e.Actor = gsi.DN{}
	}
	who := gsi.DN.String // in a pipe, a footnote would be a second line
	if t.brief {
		who = t.person
	}
	var parts []string
	for _, part := range [][2]string{
		{"", who(e.User)}, {"", e.Resource.String()}, {"by ", who(e.Actor)}, {"from ", e.From},
		{"loan ", fmt.Sprint(t.show(e.Loan))}, {"", t.mention(e.Detail, e.Borrower)},
	} {
		if part[1] != "" {
			parts = append(parts, part[0]+part[1])
		}
	}
	return strings.Join(parts, "  ")
}
