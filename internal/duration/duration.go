// Package duration reads and writes lengths of time as grid users type them.
package duration

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * time.Hour

	// maxLength bounds the arithmetic, at over twice the longest text of Format.
	maxLength = 64

	digits = "0123456789"
)

type unit struct {
	symbol string
	size   time.Duration
}

var units = [...]unit{{"d", day}, {"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}}

var errSyntax = errors.New("write it like 30s, 90m, 12h, 1d12h, or 12:00 for hours and minutes")

// Parse reads days, hours, minutes and seconds, largest first ("90m", "1d12h",
// "1.5h"), or hours and minutes as the Globus tools take them ("12:00"). A day
// is 24 hours. Only 0 needs no unit, and nothing is negative.
func Parse(text string) (time.Duration, error) {
	if len(text) > maxLength {
		return 0, fmt.Errorf("duration of more than %d characters: %w", maxLength, errSyntax)
	}
	d, err := parse(strings.TrimSpace(text))
	if err != nil {
		return 0, fmt.Errorf("duration %q: %w", text, err)
	}
	return d, nil
}

func parse(text string) (time.Duration, error) {
	hours, minutes, isGlobus := strings.Cut(text, ":")
	switch {
	case text == "0":
		return 0, nil
	case text == "":
		return 0, errSyntax
	case text[0] == '-':
		return 0, errors.New("must not be negative")
	case isWhole(text):
		return 0, fmt.Errorf("needs a unit, such as %[1]sm, %[1]sh or %[1]sd", text)
	case isGlobus && isWhole(hours) && isWhole(minutes):
		if len(minutes) > 2 || len(minutes) == 2 && minutes > "59" {
			return 0, errors.New("the minutes after the colon run from 00 to 59")
		}
		return sum(hours + "h" + minutes + "m")
	}
	return sum(text)
}

// sum adds up terms such as "1d" and "12h" exactly, to the nanosecond.
func sum(text string) (time.Duration, error) {
	total := new(big.Rat)
	for _, u := range units {
		number, rest, found := strings.Cut(text, u.symbol)
		if !found {
			continue
		}
		whole, fraction, hasPoint := strings.Cut(number, ".")
		if !isWhole(whole) || hasPoint && !isWhole(fraction) {
			return 0, errSyntax
		}
		count, _ := new(big.Rat).SetString(number) // a plain decimal, as just checked
		total.Add(total, count.Mul(count, big.NewRat(int64(u.size), 1)))
		text = strings.TrimLeft(rest, " ")
	}
	if text != "" {
		return 0, errSyntax
	}
	nanoseconds := new(big.Int).Quo(total.Num(), total.Denom())
	if !nanoseconds.IsInt64() {
		return 0, fmt.Errorf("too long: the most is %s", Approx(math.MaxInt64))
	}
	return time.Duration(nanoseconds.Int64()), nil
}

func isWhole(text string) bool { return text != "" && strings.Trim(text, digits) == "" }

// Format writes d exactly, in the largest units that fit: "5d", "1h30m", "0s".
// Parse reads it back, unless d is negative.
func Format(d time.Duration) string {
	if d < 0 {
		return "-" + Format(d.Abs())
	}
	var text strings.Builder
	for _, u := range units[:len(units)-1] {
		if d >= u.size {
			fmt.Fprintf(&text, "%d%s", d/u.size, u.symbol)
			d %= u.size
		}
	}
	if d > 0 || text.Len() == 0 {
		text.WriteString(strconv.FormatFloat(float64(d)/float64(time.Second), 'f', -1, 64) + "s")
	}
	return text.String()
}

// Approx writes d for people, in its largest unit and the next: "4d23h", "12m".
// It rounds towards zero, so it never promises time that is not left.
func Approx(d time.Duration) string {
	for i, u := range units[:len(units)-1] {
		if d.Abs() >= u.size {
			return Format(d.Truncate(units[i+1].size))
		}
	}
	return Format(d.Truncate(time.Second))
}

// Value is a duration as a command-line flag (a pflag.Value) or as text in a
// TOML or JSON document. go-toml stores an unquoted integer as nanoseconds
// without calling UnmarshalText; tomlfile.Read refuses one.
type Value time.Duration

// String returns the text of Format.
func (v Value) String() string { return Format(time.Duration(v)) }

// Type names the flag's argument in help text.
func (Value) Type() string { return "duration" }

// Set takes what Parse takes, and leaves v alone on an error.
func (v *Value) Set(text string) error {
	d, err := Parse(text)
	if err != nil {
		return err
	}
	*v = Value(d)
	return nil
}

// MarshalText returns the text of Format.
func (v Value) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText is Set.
func (v *Value) UnmarshalText(text []byte) error { return v.Set(string(text)) }
