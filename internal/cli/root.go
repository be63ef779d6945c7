package cli

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/version"
)

// serverSection holds the commands that are no client of a server.
const serverSection = "Running a server"

// Commands returns the tree of commands, to be described and not run.
func Commands() *cobra.Command { return new(app).rootCommand() }

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "gridshare",
		Short: "Let colleagues use the grid storage that you can reach",
		Long: `gridshare lets colleagues use the grid storage that you can reach, with no
account for them at the site and no change to it. To see what you share and
what is shared with you, set GRIDSHARE_SERVER and run "gridshare status".

GROUP is a group's name or URL. USER is a DN, in slash or RFC 2253 form, or a
name that only one member has. LOAN is an ID, whole or as "loans" prints it.
A duration is written 90m, 12h, 5d or 12:00.

Environment:
  GRIDSHARE_SERVER               https://HOST:PORT, unless --server is given
  GRIDSHARE_CRL                  require, if-present (default) or allow-expired
  GRIDSHARE_SIGN                 1 stands for --sign
  GRIDSHARE_USE_TOKEN            1 stands for --use-token
  BEARER_TOKEN[_FILE]            a token to use in place of "gridshare login"
  X509_USER_PROXY                your proxy (/tmp/x509up_uUID)
  X509_USER_CERT, X509_USER_KEY  your certificate and key (in ~/.globus)
  X509_CERT_DIR                  trusted CAs (/etc/grid-security/certificates)
  X509_VOMS_DIR                  trusted VOMS hosts (/etc/grid-security/vomsdir)
  HTTPS_PROXY, NO_PROXY          a web proxy, for a server not reached directly
  NO_COLOR                       any value turns colour off

The exit status is 0 for success, 1 for a failure and 2 for a mistaken command line.`,
		Example: `  # Alice
  gridshare group create optics --admission open
  gridshare share optics gsiftp://se.example.org/data --gateway

  # Bob
  gridshare join optics
  gridshare ls gsiftp://se.example.org/data
  gridshare cp gsiftp://se.example.org/data/run1.dat .`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			// cobra checks these only after this hook, which would be too late to count as usage.
			err := cmp.Or(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			if err == nil {
				a.running = cmd
			}
			return err
		},
	}
	root.PersistentFlags().StringVar(&a.server, "server", "", "the server's `URL`, https://HOST:PORT (default $GRIDSHARE_SERVER)")
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the result as JSON")
	root.PersistentFlags().BoolVar(&a.wide, "wide", false, "on a terminal, print every column and whole DNs, IDs and times")
	root.PersistentFlags().BoolVar(&a.sign, "sign", a.Getenv("GRIDSHARE_SIGN") == "1", "sign each message, for a server behind a TLS terminator")
	root.PersistentFlags().BoolVar(&a.useToken, "use-token", a.Getenv("GRIDSHARE_USE_TOKEN") == "1",
		"act by your login or bearer token, even if you have a proxy")

	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Groups",
		a.groupCommand(),
		a.joinCommand(),
		a.leaveCommand(),
		a.memberCommand(),
	)
	section("Lending",
		a.shareCommand(),
		a.confirmCommand(),
		a.unshareCommand(),
		a.linkCommand(),
		a.renewCommand(),
		a.revokeCommand(),
		a.withdrawCommand(),
	)
	section("Borrowing",
		a.findCommand(),
		a.lsCommand(),
		a.cpCommand(),
		a.borrowCommand(),
		a.urlCommand(),
		a.whyCommand(),
	)
	section("Looking",
		a.statusCommand(),
		a.loansCommand(),
		a.receiptCommand(),
		a.auditCommand(),
		a.watchCommand(),
		a.mailCommand(),
		a.queryCommand(),
		a.metaPolicyCommand(),
		a.consoleCommand(),
		a.whoamiCommand(),
		a.inspectCommand(),
	)
	section("Without a certificate",
		a.loginCommand(),
		a.logoutCommand(),
		a.tokenCommand(),
	)
	section(serverSection,
		a.demoCommand(),
		container.Command(),
		a.adminCommand(),
	)
	root.AddCommand(a.versionCommand())
	a.addCompletion(root)
	a.fitHelp(root)
	return root
}

// parentCommand returns a command that only holds others. Left to itself, cobra would take a misspelt one as a success.
func parentCommand(name, short string, children ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use:   name,
		Short: short,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			names := make([]string, len(children))
			for i, child := range children {
				names[i] = child.Name()
			}
			advice := ""
			if name == "member" && (args[0] == "list" || args[0] == "ls") {
				advice = "\nlist a group's members with: gridshare group show GROUP"
			}
			return usagef("unknown command %q; want one of %s%s", name+" "+args[0], strings.Join(names, ", "), advice)
		},
	}
	parent.AddCommand(children...)
	return parent
}

// operands checks the arguments against their names. Those in brackets, which come last, may be left out.
func operands(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) > len(names):
			return usagef("unexpected argument %q; put quotes around a value that has spaces", args[len(names)])
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return usagef("missing %s", strings.Join(names[len(args):], " "))
		}
		return nil
	}
}
