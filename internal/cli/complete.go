package cli

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gridshare/gridshare/internal/lookalike"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// completionTimeout bounds how long a server that is away can hold up the user's shell.
	completionTimeout = 3 * time.Second
	loansOffered      = 50
)

// harmlessWord matches what no shell's completion script would expand or run. Other people choose these words.
var harmlessWord = regexp.MustCompile(`^[\pL\pN/][\pL\pM\pN ./:@,+=_%-]*$`)

// An offer returns the words for one kind of operand. group is the one that the command line names so far, or "".
type offer func(ctx context.Context, group string) ([]string, error)

// addCompletion has the shell complete each operand and flag by its name in the command's usage.
func (a *app) addCompletion(cmd *cobra.Command) {
	offers := map[string]offer{
		"GROUP": a.offerGroups, "GROUP|INVITATION": a.offerGroups, "USER": a.offerUsers, "LOAN": a.offerLoans,
		"URL": a.offerURLs, "SOURCE...": a.offerURLs,
		"ROLE": func(context.Context, string) ([]string, error) { return []string{"manager", "member"}, nil },
	}
	for _, child := range cmd.Commands() {
		if child.GroupID != serverSection {
			a.addCompletion(child)
		}
	}
	cmd.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) {
		if words := offers[flag.Value.Type()]; words != nil {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, a.completer(words)) // the flag exists
		}
	})
	names := strings.Fields(cmd.Use)[1:]
	if len(names) == 0 || offers[strings.Trim(names[0], "[]")] == nil {
		return
	}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if names[0] == "SOURCE..." { // cp takes local files too, and any number
			if words, directive := a.completer(a.offerURLs)(cmd, args, typed); strings.Contains(typed, ":") {
				return words, directive
			}
		} else if len(args) < len(names) && offers[strings.Trim(names[len(args)], "[]")] != nil {
			return a.completer(offers[strings.Trim(names[len(args)], "[]")])(cmd, args, typed)
		}
		return nil, cobra.ShellCompDirectiveDefault
	}
}

// completer asks nothing and says nothing: where the server cannot be reached, it has no words.
func (a *app) completer(words offer) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		a.Stdin = nil
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		var group string
		if len(args) > 0 && strings.HasPrefix(cmd.Use, cmd.Name()+" GROUP") {
			group = args[0]
		}
		found, _ := words(ctx, group)
		// The shell passes the word on as it stands on the line.
		typed = strings.NewReplacer(`\`, "", `'`, "", `"`, "").Replace(typed)
		found = slices.DeleteFunc(found, func(word string) bool { return !strings.HasPrefix(word, typed) || !harmlessWord.MatchString(word) })
		slices.Sort(found)
		directive := cobra.ShellCompDirectiveNoFileComp
		if len(found) > 0 && strings.Contains(found[0], "://") { // a path may follow
			directive |= cobra.ShellCompDirectiveNoSpace
		}
		return slices.Compact(found), directive
	}
}

func (a *app) offerGroups(ctx context.Context, _ string) (names []string, err error) {
	groups, err := a.findGroups(ctx, stubs.FindGroups{})
	for _, g := range groups {
		names = append(names, string(g.Name))
	}
	return names, err
}

// offerUsers gives each user's name, or her DN where the name would not do.
func (a *app) offerUsers(ctx context.Context, group string) (words []string, err error) {
	entries, err := a.groupOrOwn(ctx, group)
	if err != nil {
		return nil, err
	}
	members, err := a.distinctNamed(ctx, membersOf(entries...))
	bearers := map[string]int{}
	for _, m := range members {
		shape, _ := lookalike.Outline(a.people.name(m.User))
		bearers[shape]++
	}
	for _, m := range members {
		word := a.people.name(m.User)
		read, _ := parseUser(word)
		if shape, _ := lookalike.Outline(word); bearers[shape] > 1 || !harmlessWord.MatchString(word) || read.name == "" {
			word = m.User.String()
		}
		words = append(words, word)
	}
	return words, err
}

func (a *app) offerURLs(ctx context.Context, group string) (urls []string, err error) {
	entries, err := a.groupOrOwn(ctx, group)
	for _, entry := range entries {
		for _, share := range entry.SharedResources {
			urls = append(urls, share.Resource.String())
		}
	}
	return urls, err
}

func (a *app) offerLoans(ctx context.Context, _ string) (ids []string, err error) {
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	loans, err := firstLoans(ctx, c, stubs.ListLoans{Kind: stubs.LoanKindProxy, PageSize: loansOffered})
	for _, loan := range loans {
		ids = append(ids, shortID(loan.ID))
	}
	return ids, err
}
