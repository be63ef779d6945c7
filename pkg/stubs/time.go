package stubs

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

var (
	codecDuration = simple(Duration.String, trimmed(parseDuration))
	codecTime     = timeCodec()
	// codecTimeOrNever writes the zero time as nil.
	codecTimeOrNever = nillableIf(codecTime, time.Time{}, time.Time.IsZero)
)

func timeCodec() codec[time.Time] {
	c := simple(formatTime, trimmed(parseTime))
	c.omit = func(t *time.Time) bool { return t.IsZero() }
	return c
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// timePattern splits an xsd:dateTime into date, time of day and zone. Go's parser alone would allow more.
var timePattern = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?$`)

func parseTime(text string) (time.Time, error) {
	bad := func() (time.Time, error) {
		return time.Time{}, badValue(text, "a time such as 2030-01-31T18:00:00Z, in the years 1 to 9999")
	}
	parts := timePattern.FindStringSubmatch(text)
	if parts == nil {
		return bad()
	}
	date, clock, zone := parts[1], parts[2], parts[3]
	if zone == "" {
		zone = "Z"
	}
	var extra time.Duration
	if fraction, endOfDay := strings.CutPrefix(clock, "24:00:00"); endOfDay && strings.Trim(fraction, ".0") == "" {
		clock, extra = "00:00:00", day
	}
	t, err := time.Parse(time.RFC3339, date+"T"+clock+zone)
	if t = t.Add(extra).UTC(); err != nil || t.Year() < 1 || t.Year() > 9999 {
		return bad()
	}
	return t, nil
}

// A Duration is a [time.Duration] that is written in ISO 8601 form, such as P5D or PT1H30M, in XML and JSON alike.
// On reading, a year counts as 365 days and a month as 30.
type Duration time.Duration

const day = 24 * time.Hour

// String returns the ISO 8601 form.
func (d Duration) String() string {
	if d == 0 {
		return "PT0S"
	}
	text, rest := "P", uint64(d)
	if d < 0 {
		text, rest = "-P", -rest
	}
	take := func(unit time.Duration, letter string) {
		if n := rest / uint64(unit); n > 0 {
			text += strconv.FormatUint(n, 10) + letter
			rest %= uint64(unit)
		}
	}
	if take(day, "D"); rest > 0 {
		text += "T"
	}
	take(time.Hour, "H")
	take(time.Minute, "M")
	if rest > 0 {
		seconds := fmt.Sprintf("%d.%09d", rest/uint64(time.Second), rest%uint64(time.Second))
		text += strings.TrimSuffix(strings.TrimRight(seconds, "0"), ".") + "S"
	}
	return text
}

// MarshalText returns the ISO 8601 form.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads the ISO 8601 form.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := parseDuration(xmltree.Trim(string(text)))
	if err == nil {
		*d = parsed
	}
	return err
}

var (
	durationPattern = regexp.MustCompile(`^-?P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.(\d+))?S)?)?$`)
	durationUnits   = [...]time.Duration{365 * day, 30 * day, day, time.Hour, time.Minute, time.Second, time.Nanosecond}
)

func parseDuration(text string) (Duration, error) {
	parts := durationPattern.FindStringSubmatch(text)
	if parts == nil || strings.HasSuffix(text, "P") || strings.HasSuffix(text, "T") {
		return 0, badValue(text, "a duration such as PT1H30M or P5D")
	}
	nanoseconds := &parts[len(durationUnits)]
	*nanoseconds = (*nanoseconds + "000000000")[:9]

	total := new(big.Int)
	for i, unit := range durationUnits {
		n, err := strconv.ParseInt("0"+parts[i+1], 10, 64)
		if err != nil {
			n = math.MaxInt64
		}
		total.Add(total, new(big.Int).Mul(big.NewInt(n), big.NewInt(int64(unit))))
	}
	if text[0] == '-' {
		total.Neg(total)
	}
	if !total.IsInt64() {
		return 0, badValue(text, "a duration of at most 292 years")
	}
	return Duration(total.Int64()), nil
}
