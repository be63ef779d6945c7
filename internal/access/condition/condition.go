// Package condition checks and evaluates the conditions of a policy, which are
// written in the Common Expression Language (https://cel.dev) over
//
//	dn, issuer  string        the user and her certificate's issuer, in slash form
//	fqans       list(string)  her verified VOMS attributes, each in its short and long forms
//	vos         list(string)  the VOs that those belong to
//	resource    string        the canonical URL; only in a condition of kind Resource
//	now         timestamp
//
// and, empty for a user with a certificate, over
//
//	token_issuer  string        the URL of a token user's issuer
//	token_groups  list(string)  her wlcg.groups and entitlements
//
// Each of dn, issuer and resource has two functions that take any spelling of a
// name: is(name), and under(name), which holds for that name and for those that
// continue it by whole RDNs or path segments.
//
//	dn.under("/DC=org/OU=Robots") || "/atlas/Role=production" in fqans
//	resource.under("davs://se.example/data") && now.getHours("Europe/Rome") < 18
package condition

import (
	"fmt"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Kind says which variables a condition may use.
type Kind int

const (
	// Identity conditions, for joining and creating, know of no resource.
	Identity Kind = iota
	// Resource conditions, for sharing, borrowing and lending, have every variable.
	Resource
)

// Condition is a rule that holds or not for some Facts. It is comparable, and
// safe for concurrent use. The zero value is no condition: it always holds.
type Condition struct {
	kind   Kind
	source string
}

// Compile checks source as far as can be done without facts. An error is one
// line, and gives the line and column of a fault that has a place. Blank source
// is no condition.
//
// With an error comes a Condition that never holds.
func Compile(kind Kind, source string) (Condition, error) {
	c := Restore(kind, source)
	if c.IsZero() {
		return c, nil
	}
	_, err := c.program()
	return c, err
}

// Restore returns the condition for source that Compile once accepted, and puts
// off compiling until it is needed. If it no longer compiles, it never holds.
func Restore(kind Kind, source string) Condition {
	if strings.TrimSpace(source) == "" {
		return Condition{}
	}
	return Condition{kind, source}
}

// Holds reports whether the facts meet the condition. With an error, the answer
// is false.
func (c Condition) Holds(facts Facts) (bool, error) {
	if c.IsZero() {
		return true, nil
	}
	program, err := c.program()
	if err != nil {
		return false, fmt.Errorf("the condition is not valid and must be set again: %w", err)
	}
	result, _, err := program.Eval(facts.variables())
	if err != nil {
		return false, fmt.Errorf("the condition cannot be evaluated: %s", printable(err.Error()))
	}
	return result == types.True, nil
}

// String returns the source as it was written.
func (c Condition) String() string { return c.source }

// MayReadResource is false only for a condition whose answer cannot depend on the resource.
func (c Condition) MayReadResource() bool { return strings.Contains(c.source, "resource") }

// IsZero reports whether there is no condition.
func (c Condition) IsZero() bool { return c.source == "" }

// MarshalText returns the source.
func (c Condition) MarshalText() ([]byte, error) { return []byte(c.source), nil }

// UnmarshalText compiles text with every variable. OnIdentity is stricter.
func (c *Condition) UnmarshalText(text []byte) error { return c.set(Resource, text) }

func (c *Condition) set(kind Kind, text []byte) error {
	compiled, err := Compile(kind, string(text))
	if err != nil {
		return err
	}
	*c = compiled
	return nil
}

// OnIdentity is a Condition that is read from a file as kind Identity.
type OnIdentity struct{ Condition }

// UnmarshalText compiles text.
func (c *OnIdentity) UnmarshalText(text []byte) error { return c.set(Identity, text) }

// OnResource is a Condition that is read from a file as kind Resource.
type OnResource struct{ Condition }

// UnmarshalText compiles text.
func (c *OnResource) UnmarshalText(text []byte) error { return c.set(Resource, text) }

// maxPrograms bounds the memory that compiled conditions hold. One that falls
// out is compiled again when it is next needed.
const maxPrograms = 256

var programs = sync.OnceValue(func() *lru.Cache[Condition, cel.Program] {
	cache, _ := lru.New[Condition, cel.Program](maxPrograms) // fails only for a size below 1
	return cache
})

func (c Condition) program() (cel.Program, error) {
	if program, found := programs().Get(c); found {
		return program, nil
	}
	program, err := compile(c.kind, c.source)
	if err != nil {
		return nil, err
	}
	programs().Add(c, program)
	return program, nil
}
