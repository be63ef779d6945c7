package console

import (
	"crypto/rand"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
)

// A policyPage makes a group or edits one. Its fields are named as the keys of a policy file, as refusals name them.
type policyPage struct {
	Group *access.Charter // nil for a new one
	Form  url.Values
}

// Advanced reports whether any of the fields that are folded away at first has a value.
func (p policyPage) Advanced() bool {
	for _, name := range []string{"lifetime", "require_proxy", "grace_period", "max_members", "membership_lifetime", "may_join", "may_share", "may_borrow"} {
		if p.Form.Get(name) != "" {
			return true
		}
	}
	return p.Form.Get("on_violation") == string(access.SanctionRemove)
}

func showNewGroup(v *visit) error {
	page := policyPage{Form: v.Input}
	if page.Form == nil {
		page.Form = writePolicy(access.Policy{Admission: access.AdmissionApproval})
		page.Form.Set("request", rand.Text()) // so that a form sent twice makes one group
	}
	return v.render("policy", "New group", page)
}

func createGroup(v *visit) (outcome, error) {
	form := policyForm{Values: v.r.PostForm}
	proposal := access.Proposal{Name: access.GroupName(v.field("name")), Lifetime: form.duration("lifetime"), Policy: form.policy(access.Policy{})}
	if form.err != nil {
		return outcome{}, form.err
	}
	made, err := v.groups.Create(v.ctx(), v.Caller, proposal, v.field("request"))
	return said("You have made the group %s.", made.Name).at(groupPath(made.ID)), err
}

func showPolicy(v *visit) error {
	g, err := v.group()
	if err != nil {
		return err
	}
	page := policyPage{Group: &g.Charter, Form: v.Input}
	if page.Form == nil {
		page.Form = writePolicy(g.Policy)
	}
	return v.render("policy", "Policy of "+string(g.Name), page)
}

func setPolicy(v *visit) (outcome, error) {
	g, err := v.group()
	if err != nil {
		return outcome{}, err
	}
	form := policyForm{Values: v.r.PostForm}
	policy := form.policy(g.Policy)
	if form.err != nil {
		return outcome{}, form.err
	}
	_, err = v.groups.SetPolicy(v.ctx(), v.Caller, g.ID, func(access.Policy) access.Policy { return policy })
	return said("The policy of %s is saved.", g.Name).at(groupPath(g.ID)), err
}

// writePolicy leaves out what restricts nothing.
func writePolicy(p access.Policy) url.Values {
	form := url.Values{
		"description": {p.Description}, "admission": {string(p.Admission)}, "on_violation": {string(p.OnViolation)},
		"may_join": {p.MayJoin.String()}, "may_share": {p.MayShare.String()}, "may_borrow": {p.MayBorrow.String()},
	}
	set := func(given bool, name, value string) {
		if given {
			form.Set(name, value)
		}
	}
	set(p.Unlisted, "unlisted", "on")
	set(p.GatewayOnly, "gateway_only", "on")
	set(p.AdmitTokens, "admit_tokens", "on")
	set(p.RequireProxy, "require_proxy", "on")
	set(p.MinShares != 0, "min_shares", strconv.Itoa(p.MinShares))
	set(p.MaxMembers != 0, "max_members", strconv.Itoa(p.MaxMembers))
	set(p.GracePeriod != 0, "grace_period", duration.Format(p.GracePeriod))
	set(p.MembershipLifetime != 0, "membership_lifetime", duration.Format(p.MembershipLifetime))
	set(p.MaxLoanLifetime != 0, "max_loan_lifetime", duration.Format(p.MaxLoanLifetime))
	return form
}

// A policyForm reads fields, and keeps the first refusal. An empty field is the zero value.
type policyForm struct {
	url.Values
	err error
}

func (f *policyForm) policy(old access.Policy) access.Policy {
	p := access.Policy{
		Description: f.Get("description"), Admission: access.Admission(f.Get("admission")), Unlisted: f.Has("unlisted"),
		MinShares: f.number("min_shares"), MaxLoanLifetime: f.duration("max_loan_lifetime"), RequireProxy: f.Has("require_proxy"),
		OnViolation: access.Sanction(f.Get("on_violation")), GracePeriod: f.duration("grace_period"),
		MaxMembers: f.number("max_members"), MembershipLifetime: f.duration("membership_lifetime"),
		GatewayOnly: f.Has("gateway_only"), AdmitTokens: f.Has("admit_tokens"),
	}
	if p.Unlisted && !old.Unlisted { // the box says "by invitation only"
		p.Admission = access.AdmissionInvite
	}
	if f.err == nil {
		f.err = p.SetConditions(f.source("may_join", old.MayJoin), f.source("may_share", old.MayShare), f.source("may_borrow", old.MayBorrow))
	}
	return p
}

func (f *policyForm) number(name string) int {
	text := strings.TrimSpace(f.Get(name))
	n, err := strconv.Atoi(text)
	if err != nil && text != "" && f.err == nil {
		f.err = refusal.InvalidValue.Errorf("%s %.40q: want a whole number", name, text)
	}
	return n
}

func (f *policyForm) duration(name string) time.Duration {
	text := strings.TrimSpace(f.Get(name))
	d, err := duration.Parse(text)
	if err != nil && text != "" && f.err == nil {
		f.err = refusal.InvalidValue.Errorf("%s: %v", name, err)
	}
	return d
}

var lineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// source undoes what a browser does to line breaks, since any change to may_join closes the waiting requests.
func (f *policyForm) source(name string, old condition.Condition) string {
	text := lineBreaks.Replace(f.Get(name))
	if text == lineBreaks.Replace(old.String()) {
		return old.String()
	}
	return text
}
