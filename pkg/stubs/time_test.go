package stubs

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParseTime(t *testing.T) {
	for text, want := range map[string]time.Time{
		"2030-01-31T12:00:00Z":               noon,
		"2030-01-31T12:00:00":                noon,
		"2030-02-01T02:00:00+14:00":          noon,
		"2030-01-31T08:30:00-03:30":          noon,
		"2030-01-31T12:00:00.0000000019999Z": noon.Add(1),
		"2030-01-30T24:00:00.000Z":           noon.Add(-12 * time.Hour),
	} {
		got, err := parseTime(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{
		"", "2030-01-31", "2030-01-31 12:00:00Z", "2030-02-30T12:00:00Z", "2030-01-31T1:00:00Z", "2030-01-31T24:00:01Z",
		"2030-01-31T12:00:00,5Z", "2030-01-31T12:00:00+15:00", "0000-01-01T00:00:00Z", "9999-12-31T23:59:59-01:00",
	} {
		_, err := parseTime(text)
		require.ErrorContains(t, err, "is not a time such as", text)
	}
}

func TestTimesAreWrittenInUTC(t *testing.T) {
	assert.Equal(t, "2030-01-31T12:00:00Z", ElementCurrentTime.Encode(noon.In(time.FixedZone("", 3600))).Text())
}

func TestDurations(t *testing.T) {
	for text, d := range map[string]time.Duration{
		"PT0S": 0, "P5D": 5 * day, "PT1H30M": 90 * time.Minute, "P1DT10S": day + 10*time.Second, "-PT0.5S": -time.Second / 2,
		"P106751DT23H47M16.854775807S": math.MaxInt64, "-P106751DT23H47M16.854775808S": math.MinInt64,
	} {
		assert.Equal(t, text, Duration(d).String())
	}
	for text, want := range map[string]time.Duration{
		"P0Y0M1DT0H0M0.000S": day, "PT36H": 36 * time.Hour, "P1M": 30 * day, "PT1M": time.Minute, "P1Y": 365 * day, "PT0.0000000019S": 1,
	} {
		var got Duration
		require.NoError(t, got.UnmarshalText([]byte(text)))
		assert.Equal(t, Duration(want), got, text)
	}
	for _, text := range []string{
		"", "P", "PT", "P1DT", "P1H", "P1W", "PT1.5H", "P-1D", "+P1D", "pt1h", "3600",
		"P293Y", "P106751DT23H47M16.854775808S", "PT99999999999999999999S",
	} {
		require.ErrorContains(t, new(Duration).UnmarshalText([]byte(text)), "is not a duration", text)
	}
}

func FuzzTimeOrDuration(f *testing.F) {
	for _, seed := range []string{"2030-01-31T24:00:00.0-03:30", "-P1Y2M3DT4H5M6.7S", "never"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var first, second Termination
		if first.UnmarshalText([]byte(text)) == nil {
			require.NoError(t, second.UnmarshalText([]byte(first.String())))
			require.Equal(t, first, second)
		}
	})
}

func TestTerminationTime(t *testing.T) {
	for termination, want := range map[Termination]time.Time{
		{}: {}, TerminateNever(): {}, TerminateAt(noon.Add(day)): noon.Add(day), TerminateAfter(0): noon, TerminateAfter(day): noon.Add(day),
	} {
		got, ok := termination.Time(noon)
		assert.Equal(t, want, got)
		assert.Equal(t, !want.IsZero(), ok)
	}
}

func TestSetTerminationTimeTakesExactlyOneChoice(t *testing.T) {
	const (
		at    = `<RequestedTerminationTime>2030-01-31T12:00:00Z</RequestedTerminationTime>`
		unset = `<RequestedTerminationTime>0001-01-01T00:00:00Z</RequestedTerminationTime>`
		never = `<RequestedTerminationTime xsi:nil="true"/>`
		now   = `<RequestedLifetimeDuration>PT0S</RequestedLifetimeDuration>`
		empty = `<RequestedLifetimeDuration/>`
	)
	for content, want := range map[string]Termination{
		at: TerminateAt(noon), at + empty: TerminateAt(noon), never: TerminateNever(),
		now: TerminateAfter(0), unset + now: TerminateAfter(0), never + now: TerminateAfter(0),
	} {
		assert.Equal(t, want, accepted(t, ElementSetTerminationTime, content).Requested, content)
	}
	for _, content := range []string{``, empty, unset, at + now, `<RequestedTerminationTime/>`} {
		_, err := received(t, ElementSetTerminationTime, content)
		require.ErrorContains(t, err, "give either", content)
	}
	_, err := received(t, ElementSetTerminationTime, `<RequestedTerminationTime xsi:nil="true">2030-01-31T12:00:00Z</RequestedTerminationTime>`)
	require.ErrorContains(t, err, "marked nil, yet has content")
}

func TestAbsentNilAndZeroTerminationsStayApart(t *testing.T) {
	for _, want := range []Termination{{}, TerminateNever(), TerminateAfter(0), TerminateAt(time.Time{})} {
		got, err := ElementSubscribe.Decode(overTheWire(t, ElementSubscribe.Encode(Subscribe{InitialTerminationTime: want})))
		require.NoError(t, err)
		assert.Equal(t, want, got.InitialTerminationTime)
	}
	_, err := ElementRenew.Decode(ElementRenew.Encode(Renew{}))
	require.ErrorContains(t, err, `Renew/TerminationTime: "" is not a time such as 2030-01-31T18:00:00Z or a duration`)
}
