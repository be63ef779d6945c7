package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A parsedFlag is a flag whose text goes to a function.
type parsedFlag struct {
	kind string
	set  func(string) error
}

func (f parsedFlag) Set(text string) error { return f.set(text) }
func (f parsedFlag) Type() string          { return f.kind }
func (parsedFlag) String() string          { return "" }

func flagOf[T any](into *T, kind string, parse func(string) (T, error)) parsedFlag {
	return parsedFlag{kind, func(text string) (err error) {
		*into, err = parse(text)
		return err
	}}
}

func dnFlag(into *gsi.DN) parsedFlag { return flagOf(into, "DN", gsi.ParseDN) }

func resourceFlag(into *resource.URL) parsedFlag { return flagOf(into, "URL", resource.Parse) }

// groupFlag refuses empty text, so that an unset shell variable does not come to mean any group.
func groupFlag(into *string) parsedFlag {
	return flagOf(into, "GROUP", func(text string) (string, error) {
		if strings.TrimSpace(text) == "" {
			return "", errors.New("want a group's name or URL")
		}
		return text, nil
	})
}

// lifetimeFlag refuses zero, which on the wire would mean the default.
func lifetimeFlag[D ~int64](into *D) parsedFlag {
	return flagOf(into, "duration", func(text string) (D, error) {
		d, err := duration.Parse(text)
		if err == nil && d < time.Second {
			err = errors.New("want a second or more")
		}
		return D(d), err
	})
}

func oneOf[T ~string](text string, choices ...T) (T, error) {
	if slices.Contains(choices, T(text)) {
		return T(text), nil
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	return "", fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
}

// untilFlag is an end: a duration counts from now, and a date includes its whole day.
func (a *app) untilFlag(into *time.Time) parsedFlag {
	return flagOf(into, "time", func(text string) (time.Time, error) { return parseTime(text, a.Now(), future) })
}

// agoFlag is a bound on the past: a duration counts back from now, and a date means its start.
func (a *app) agoFlag(into *time.Time) parsedFlag {
	return flagOf(into, "time", func(text string) (time.Time, error) { return parseTime(text, a.Now(), past) })
}

type direction int

const (
	past   direction = -1
	future direction = 1
)

// parseTime reads a date in now's time zone, a time in RFC 3339 or as stamp writes it, or a duration.
func parseTime(text string, now time.Time, towards direction) (time.Time, error) {
	text = strings.TrimSpace(text)
	// The zero time means none on the wire, and nothing that old is meant.
	usable := func(t time.Time, err error) bool { return err == nil && t.Year() >= 1970 }
	if day, err := time.ParseInLocation(time.DateOnly, text, now.Location()); usable(day, err) {
		if towards == future {
			day = day.AddDate(0, 0, 1).Add(-time.Second)
		}
		return day, nil
	}
	for _, layout := range []string{time.RFC3339, stampLayout} {
		if t, err := time.Parse(layout, text); usable(t, err) {
			return t, nil
		}
	}
	if d, err := duration.Parse(text); err == nil {
		return now.Add(d * time.Duration(towards)), nil
	}
	return time.Time{}, errors.New("want a date (2030-01-31), a time with its zone (2030-01-31T18:00:00Z) or a duration (30d)")
}
