package console_test

import (
	"cmp"
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Terms and policies are copied field by field on their way through SOAP, the store and the console, where a forgotten
// field compiles and drops a restriction. These tests fail for a new field until it has a sample here and survives.

// requireEveryField fails unless each field is set in one of the samples.
func requireEveryField[T any](t *testing.T, samples ...T) {
	t.Helper()
	for field := range reflect.TypeFor[T]().Fields() {
		set := false
		for _, sample := range samples {
			set = set || !reflect.ValueOf(sample).FieldByIndex(field.Index).IsZero()
		}
		require.True(t, set, "no sample sets %T.%s", samples[0], field.Name)
	}
}

// eachFieldCleared calls check with the sample less one of the fields that it sets.
func eachFieldCleared[T any](sample T, check func(field string, without T)) {
	for field := range reflect.TypeFor[T]().Fields() {
		without := sample
		if value := reflect.ValueOf(&without).Elem().FieldByIndex(field.Index); !value.IsZero() {
			value.SetZero()
			check(field.Name, without)
		}
	}
}

func TestEveryTermSurvivesSOAPTheStoreAndTheConsole(t *testing.T) {
	t.Parallel()
	storage := httptest.NewUnstartedServer(&webdav.Handler{FileSystem: webdav.NewMemFS(), LockSystem: webdav.NewMemLS()})
	host, err := egress.ParseHostPort(storage.Listener.Addr().String())
	require.NoError(t, err)
	s := newScene(t, func(c *container.Config) { c.AllowHost = egress.Only(host) })
	storage.TLS = &tls.Config{Certificates: []tls.Certificate{s.Host.TLSCertificate()}}
	storage.StartTLS()
	t.Cleanup(storage.Close)

	until := s.Clock.Now().Add(48 * time.Hour)
	samples := map[resource.URL]stubs.Terms{
		data:                            {MaxLifetime: stubs.Duration(time.Hour), Borrowers: []gsi.DN{s.bob.DN}, AllowJobs: true, Until: until},
		resource.MustParse(storage.URL): {MaxLifetime: stubs.Duration(time.Minute), Gateway: true, Writable: true},
	}
	var onWire []stubs.Terms
	var inModel []access.Terms
	for what, terms := range samples {
		onWire, inModel = append(onWire, terms), append(inModel, convert.TermsFromWire(&terms))
		s.alice.Share(s.group, what, terms)
	}
	requireEveryField(t, onWire...)
	requireEveryField(t, inModel...)

	s.Restart() // so that they come from the database
	home := s.signIn(s.alice).get("/")
	for _, share := range s.bob.Show(s.group).SharedResources {
		require.Equal(t, samples[share.Resource], share.Terms)
		terms := convert.TermsFromWire(&share.Terms)
		eachFieldCleared(terms, func(field string, without access.Terms) {
			assert.NotEqual(t, terms.Flags(), without.Flags(), "the command that shares again drops %s", field)
			assert.Greater(t, len(terms.AmendFlags(without)), 1, "the command that undoes a change drops %s", field)
			assert.NotEmpty(t, append(terms.Widenings(without), without.Widenings(terms)...), "nothing warns of a change to %s", field)
		})

		row := home.in("#lending").row(share.Resource.String())
		named := terms.Borrowers
		terms.Borrowers = nil
		assert.Contains(t, strings.ToLower(row.text()), strings.ToLower(terms.String()))
		for _, borrower := range named {
			assert.Contains(t, row.text(), borrower.CommonName())
		}
		terms.Borrowers = named
		again := shell.Gridshare(append([]string{"share", "optics", share.Resource.String()}, terms.Flags()...)...)
		assert.Contains(t, row.press("Unshare").notice(), again)
	}
}

func TestEveryKeyOfAPolicySurvivesSOAPTheStoreAndTheConsole(t *testing.T) {
	t.Parallel()
	want := stubs.GroupPolicy{
		Description: "lenses", Admission: stubs.AdmissionInvite, MinShares: 2, RequireProxy: true, OnViolation: stubs.SanctionRemove,
		GracePeriod: stubs.Duration(time.Hour), MaxMembers: 7, MembershipLifetime: stubs.Duration(48 * time.Hour),
		MaxLoanLifetime: stubs.Duration(time.Minute), Unlisted: true, MayJoin: "1 == 1", MayShare: "2 == 2", MayBorrow: "3 == 3",
		ProxyLoans: new(false), AdmitTokens: new(true),
	}
	model, err := convert.PolicyFromWire(&want)
	require.NoError(t, err)
	requireEveryField(t, want)
	requireEveryField(t, model)

	s := newScene(t)
	group := s.alice.Create("strict", want)
	read := func() stubs.GroupPolicy {
		reply, err := s.alice.Manager().GetPolicies(t.Context(), &stubs.GetPolicies{Group: group})
		require.NoError(t, err)
		return *reply.GroupPolicy
	}
	s.Restart()
	require.Equal(t, want, read())
	browser := s.signIn(s.alice)
	shown := func() string { return browser.get(pathOf(group)).in("main").text() }
	browser.get(pathOf(group)).press("Edit").press("Save the policy").want(http.StatusOK)
	require.Equal(t, want, read(), "an untouched form changes nothing")

	set := func(policy stubs.GroupPolicy) (audited string) {
		_, err := s.alice.Group(group).SetGroupPolicy(t.Context(), &stubs.SetGroupPolicy{Policy: policy})
		require.NoError(t, err)
		events, err := s.alice.Manager().ListEvents(t.Context(), &stubs.ListEvents{Group: group})
		require.NoError(t, err)
		return events.Events[slices.IndexFunc(events.Events, func(e stubs.Event) bool { return e.Action == "group.policy" })].Detail
	}
	want.Admission, want.Unlisted = stubs.AdmissionOpen, false
	assert.Equal(t, "admission: invite -> open; unlisted: true -> false", set(want))
	whole := shown()
	eachFieldCleared(want, func(field string, without stubs.GroupPolicy) {
		without.ProxyLoans = cmp.Or(without.ProxyLoans, new(true))
		without.AdmitTokens = cmp.Or(without.AdmitTokens, new(false))
		assert.Contains(t, set(without), " -> ", "the audit log does not show a change to %s", field)
		assert.NotEqual(t, whole, shown(), "the console does not show %s", field)
		set(want)
	})
}
