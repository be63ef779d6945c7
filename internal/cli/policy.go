package cli

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/textfile/tomlfile"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A policyFile is a group policy as people write it. Each key is also a flag, with dashes for underscores.
type policyFile struct {
	Description        string         `toml:"description"`
	Admission          admission      `toml:"admission"`
	MinShares          int            `toml:"min_shares"`
	RequireProxy       bool           `toml:"require_proxy"`
	OnViolation        sanction       `toml:"on_violation"`
	GracePeriod        duration.Value `toml:"grace_period"`
	MaxMembers         int            `toml:"max_members"`
	MembershipLifetime duration.Value `toml:"membership_lifetime"`
	MaxLoanLifetime    duration.Value `toml:"max_loan_lifetime"`
	Unlisted           bool           `toml:"unlisted"`
	ProxyLoans         bool           `toml:"proxy_loans"`
	AdmitTokens        bool           `toml:"admit_tokens"`
	MayJoin            string         `toml:"may_join"`
	MayShare           string         `toml:"may_share"`
	MayBorrow          string         `toml:"may_borrow"`
}

func defaultPolicyFile() *policyFile { return &policyFile{ProxyLoans: true} }

// flags returns flags that read and write p's fields.
func (p *policyFile) flags() *pflag.FlagSet {
	f := pflag.NewFlagSet("policy", pflag.ContinueOnError)
	f.SortFlags = false
	f.StringVar(&p.Description, "description", p.Description, "one line of `text` about the group")
	f.Var(&p.Admission, "admission", "how users become members: approval (the default), open or invite")
	f.IntVar(&p.MinShares, "min-shares", p.MinShares, "resources that a member must lend before borrowing")
	f.BoolVar(&p.RequireProxy, "require-proxy", p.RequireProxy, "every member must keep a live proxy stored")
	f.Var(&p.OnViolation, "on-violation", "for a member who falls short: suspend (the default) or remove")
	f.Var(&p.GracePeriod, "grace-period", "how long she is suspended before she is removed; 0 for 1d")
	f.IntVar(&p.MaxMembers, "max-members", p.MaxMembers, "most members; 0 for no limit")
	f.Var(&p.MembershipLifetime, "membership-lifetime", "how long a membership lasts; 0 for no limit")
	f.Var(&p.MaxLoanLifetime, "max-loan-lifetime", "longest loan; 0 leaves it to each lender")
	f.BoolVar(&p.Unlisted, "unlisted", p.Unlisted, "hide the group from outsiders; admission is then invite")
	f.BoolVar(&p.ProxyLoans, "proxy-loans", p.ProxyLoans, "allow shares that lend proxies; --proxy-loans=false allows the gateway only")
	f.BoolVar(&p.AdmitTokens, "admit-tokens", p.AdmitTokens, "let users with a token and no certificate see and join the group")
	f.StringVar(&p.MayJoin, "may-join", p.MayJoin, "CEL `condition` for joining")
	f.StringVar(&p.MayShare, "may-share", p.MayShare, "CEL `condition` for sharing")
	f.StringVar(&p.MayBorrow, "may-borrow", p.MayBorrow, "CEL `condition` for borrowing")
	return f
}

func policyFileOf(p stubs.GroupPolicy) *policyFile {
	return &policyFile{
		Description: p.Description, Admission: admission(p.Admission), MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: sanction(p.OnViolation), GracePeriod: duration.Value(p.GracePeriod), MaxMembers: p.MaxMembers,
		MembershipLifetime: duration.Value(p.MembershipLifetime), MaxLoanLifetime: duration.Value(p.MaxLoanLifetime),
		Unlisted: p.Unlisted, MayJoin: string(p.MayJoin), MayShare: string(p.MayShare), MayBorrow: string(p.MayBorrow),
		ProxyLoans: p.ProxyLoans == nil || *p.ProxyLoans, AdmitTokens: p.AdmitTokens != nil && *p.AdmitTokens,
	}
}

func (p *policyFile) policy() stubs.GroupPolicy {
	return stubs.GroupPolicy{
		Description: p.Description, Admission: stubs.Admission(p.Admission), MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: stubs.Sanction(p.OnViolation), GracePeriod: stubs.Duration(p.GracePeriod), MaxMembers: p.MaxMembers,
		MembershipLifetime: stubs.Duration(p.MembershipLifetime), MaxLoanLifetime: stubs.Duration(p.MaxLoanLifetime), Unlisted: p.Unlisted,
		MayJoin: stubs.Condition(p.MayJoin), MayShare: stubs.Condition(p.MayShare), MayBorrow: stubs.Condition(p.MayBorrow),
	}
}

// settings returns the policy as lines of TOML, with or without the keys that restrict nothing.
func (p *policyFile) settings(all bool) []string {
	var lines []string
	unset := defaultPolicyFile().flags()
	p.flags().VisitAll(func(f *pflag.Flag) {
		value := f.Value.String()
		if !all && value == unset.Lookup(f.Name).Value.String() {
			return
		}
		if kind := f.Value.Type(); kind != "int" && kind != "bool" {
			value = quoteTOML(value)
		}
		lines = append(lines, strings.ReplaceAll(f.Name, "-", "_")+" = "+value)
	})
	return lines
}

// quoteTOML writes a string that is safe for a terminal as it stands, which a TOML library's need not be.
func quoteTOML(s string) string {
	if safe(s) == s && strings.ContainsAny(s, `"\`) && !strings.Contains(s, "'") {
		return "'" + s + "'"
	}
	var out strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			out.WriteString(`\` + string(r))
		case r == '\n':
			out.WriteString(`\n`)
		case unicode.IsGraphic(r):
			out.WriteRune(r)
		case r <= 0xFFFF:
			fmt.Fprintf(&out, `\u%04X`, r)
		default:
			fmt.Fprintf(&out, `\U%08X`, r)
		}
	}
	return `"` + out.String() + `"`
}

// policyFlags are the ways in which a command takes a group policy.
type policyFlags struct {
	file   *pflag.Flag
	fields *pflag.FlagSet
}

func addPolicyFlags(cmd *cobra.Command) policyFlags {
	fields := defaultPolicyFile().flags()
	fields.VisitAll(func(f *pflag.Flag) {
		if f.DefValue == "0s" {
			f.DefValue = "" // or the help would call it a default
		}
	})
	cmd.Flags().SortFlags = false
	cmd.Flags().String("policy", "", "read the whole policy from a TOML `file`; other flags override it")
	cmd.Flags().AddFlagSet(fields)
	return policyFlags{cmd.Flags().Lookup("policy"), fields}
}

// changed returns the flags of single fields that were given.
func (f policyFlags) changed() (changed []*pflag.Flag) {
	f.fields.VisitAll(func(field *pflag.Flag) {
		if field.Changed {
			changed = append(changed, field)
		}
	})
	return changed
}

func (f policyFlags) given() bool { return f.file.Changed || len(f.changed()) > 0 }

// apply returns base, or the file in its place, with the flags that were given laid over it.
func (f policyFlags) apply(base stubs.GroupPolicy) (stubs.GroupPolicy, error) {
	policy := policyFileOf(base)
	if f.file.Changed {
		policy = defaultPolicyFile()
		if err := tomlfile.Read(f.file.Value.String(), policy); err != nil {
			return base, err
		}
		// A failed export, or a redirection onto the file itself, must not lift every rule.
		if *policy == *defaultPolicyFile() && base != (stubs.GroupPolicy{}) {
			return base, fmt.Errorf(`%s sets nothing; to return to the defaults, put admission = "approval" in it`, f.file.Value)
		}
	}
	fields := policy.flags()
	if unlisted, _ := f.fields.GetBool("unlisted"); unlisted {
		policy.Admission = admission(stubs.AdmissionInvite) // unless --admission says otherwise, which is then refused
	}
	for _, field := range f.changed() {
		if err := fields.Set(field.Name, field.Value.String()); err != nil {
			return base, err
		}
	}
	wanted := policy.policy()
	if policy.ProxyLoans != policyFileOf(base).ProxyLoans { // or else it is left out, for servers that do not know it
		wanted.ProxyLoans = &policy.ProxyLoans
	}
	if policy.AdmitTokens != policyFileOf(base).AdmitTokens {
		wanted.AdmitTokens = &policy.AdmitTokens
	}
	return wanted, nil
}

// admission and sanction are checked as they are read, so that a mistake in a file is reported with its line.
type (
	admission stubs.Admission
	sanction  stubs.Sanction
)

func (v *admission) Set(text string) error {
	choice, err := oneOf(text, stubs.AdmissionApproval, stubs.AdmissionOpen, stubs.AdmissionInvite)
	*v = admission(choice)
	return err
}

func (v *admission) UnmarshalText(text []byte) error { return v.Set(string(text)) }
func (v *admission) String() string                  { return string(*v) }
func (*admission) Type() string                      { return "way" }

func (v *sanction) Set(text string) error {
	choice, err := oneOf(text, stubs.SanctionSuspend, stubs.SanctionRemove)
	*v = sanction(choice)
	return err
}

func (v *sanction) UnmarshalText(text []byte) error { return v.Set(string(text)) }
func (v *sanction) String() string                  { return string(*v) }
func (*sanction) Type() string                      { return "sanction" }
