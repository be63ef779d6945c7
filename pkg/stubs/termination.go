package stubs

import (
	"errors"
	"strings"
	"time"
)

// A Termination is the end that a caller asks for: at a time, after a duration, or never.
// The zero value asks for nothing, and leaves the choice to the service.
type Termination struct {
	kind  terminationKind
	at    time.Time
	after Duration
}

type terminationKind int

const (
	terminateAt terminationKind = iota + 1
	terminateAfter
	terminateNever
)

const neverText = "never"

// TerminateAt asks for an end at the given time.
func TerminateAt(t time.Time) Termination { return Termination{kind: terminateAt, at: t.UTC()} }

// TerminateAfter asks for an end that long after the service gets the request.
func TerminateAfter(d time.Duration) Termination {
	return Termination{kind: terminateAfter, after: Duration(d)}
}

// TerminateNever asks for no end. [Add] has no way to say so, and sends it as the zero value.
func TerminateNever() Termination { return Termination{kind: terminateNever} }

// IsZero reports whether t asks for nothing.
func (t Termination) IsZero() bool { return t.kind == 0 }

// Time returns the end that t names for a request received now. It names none if it is zero or never.
func (t Termination) Time(now time.Time) (end time.Time, ok bool) {
	if t.kind == terminateAfter {
		return now.Add(time.Duration(t.after)), true
	}
	return t.at, t.kind == terminateAt
}

// String returns the time or the duration as XML has it, "never", or nothing.
func (t Termination) String() string {
	switch t.kind {
	case terminateAt:
		return formatTime(t.at)
	case terminateAfter:
		return t.after.String()
	case terminateNever:
		return neverText
	}
	return ""
}

// MarshalText returns what String does.
func (t Termination) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what String returns.
func (t *Termination) UnmarshalText(text []byte) (err error) {
	switch string(text) {
	case "":
		*t = Termination{}
	case neverText:
		*t = TerminateNever()
	default:
		*t, err = parseTimeOrDuration(string(text))
	}
	return err
}

func parseTimeOrDuration(text string) (Termination, error) {
	if strings.HasPrefix(strings.TrimPrefix(text, "-"), "P") {
		d, err := parseDuration(text)
		return TerminateAfter(time.Duration(d)), err
	}
	t, err := parseTime(text)
	if err != nil {
		err = badValue(text, "a time such as 2030-01-31T18:00:00Z or a duration such as PT1H30M")
	}
	return TerminateAt(t), err
}

var (
	codecTermination        = terminationCodec()
	codecTerminationOrNever = nillable(codecTermination, TerminateNever())
)

func terminationCodec() codec[Termination] {
	c := simple(Termination.String, trimmed(parseTimeOrDuration))
	c.omit = func(t *Termination) bool { return t.IsZero() || t.kind == terminateNever }
	return c
}

// SetTerminationTime schedules the end of the resource.
type SetTerminationTime struct {
	// Requested stands for the choice of RequestedTerminationTime or RequestedLifetimeDuration. It must not be zero.
	Requested Termination `json:"requested"`
}

var (
	codecSetTerminationTime = structure((*SetTerminationTime).walk)

	codecRequestedTime = nillable(simple(Termination.String, trimmed(func(text string) (Termination, error) {
		t, err := parseTime(text)
		if t.IsZero() {
			// This is how a Go toolkit sends a time that was never set. Obeying it would destroy the resource.
			return Termination{}, err
		}
		return TerminateAt(t), err
	})), TerminateNever())
)

func (v *SetTerminationTime) walk(s *sequence) {
	at, after := v.Requested, (*Duration)(nil)
	if v.Requested.kind == terminateAfter {
		at, after = Termination{}, &v.Requested.after
	}
	optional(s, NamespaceLifetime, "RequestedTerminationTime", &at, codecRequestedTime)
	optional(s, NamespaceLifetime, "RequestedLifetimeDuration", &after, pointer(codecDuration))
	switch {
	case s.writing():
	case after != nil && at.kind != terminateAt:
		// Toolkits that know no choice send the unused time as nil.
		v.Requested = TerminateAfter(time.Duration(*after))
	case after == nil && !at.IsZero():
		v.Requested = at
	default:
		s.fail(errors.New("give either RequestedTerminationTime or RequestedLifetimeDuration"))
	}
}
