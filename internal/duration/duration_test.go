package duration

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var accepted = map[string]time.Duration{
	"0": 0, "0s": 0, "0:00": 0,
	"30s": 30 * time.Second, "90m": 90 * time.Minute, "12h": 12 * time.Hour, "5d": 120 * time.Hour,
	"1d12h": 36 * time.Hour, "\t1d 12h\r\n": 36 * time.Hour, "1.5d": 36 * time.Hour, "1h0m0s": time.Hour,
	"010m": 10 * time.Minute, "0.25s": 250 * time.Millisecond,
	"12:00": 12 * time.Hour, "168:0": 168 * time.Hour, "0:9": 9 * time.Minute, "08:59": 539 * time.Minute,
	"106751d23h47m16.854775807s": math.MaxInt64,
}

var refused = map[string][]string{
	"negative":      {"-1h", "-0:30", "-5"},
	"needs a unit":  {"12", "3600"},
	"00 to 59":      {"1:60", "1:100"},
	"too long":      {"106752d", "106751d23h47m16.854775808s", "99999999999999999999999h", "9999999:00"},
	"64 characters": {strings.Repeat("0", 64) + "s"},
	"write it like": {"", " ", "h", "1.5", "1h30", "30m1h", "1h1h", "1w", "1M", "5ms", "1h-5m", "+1h", "1e3s", "0x1d", "1/2h", ".h", "1,5h", "12:", ":30", "1:00:00", "1d:00"},
}

func TestParse(t *testing.T) {
	for text, want := range accepted {
		got, err := Parse(text)
		require.NoError(t, err)
		assert.Equal(t, want, got, text)
	}
	for cause, texts := range refused {
		for _, text := range texts {
			_, err := Parse(text)
			require.ErrorContains(t, err, cause, text)
		}
	}
}

func TestFormatAndApprox(t *testing.T) {
	for _, c := range []struct {
		d             time.Duration
		exact, approx string
	}{
		{0, "0s", "0s"},
		{time.Nanosecond, "0.000000001s", "0s"},
		{1500 * time.Millisecond, "1.5s", "1s"},
		{12 * time.Minute, "12m", "12m"},
		{90 * time.Second, "1m30s", "1m30s"},
		{90 * time.Minute, "1h30m", "1h30m"},
		{5 * day, "5d", "5d"},
		{5*day - time.Second, "4d23h59m59s", "4d23h"},
		{day + time.Minute, "1d1m", "1d"},
		{-time.Hour - 61*time.Second, "-1h1m1s", "-1h1m"},
	} {
		assert.Equal(t, c.exact, Format(c.d))
		assert.Equal(t, c.approx, Approx(c.d))
	}
}

func TestValueAsFlag(t *testing.T) {
	lifetime := Value(time.Hour)
	flags := new(cobra.Command).Flags()
	flags.Var(&lifetime, "lifetime", "how long")
	assert.Contains(t, flags.FlagUsages(), "--lifetime duration   how long (default 1h)")
	require.NoError(t, flags.Parse([]string{"--lifetime", "12:00"}))
	require.ErrorContains(t, flags.Parse([]string{"--lifetime", "5"}), "such as 5m, 5h or 5d")
	assert.Equal(t, Value(12*time.Hour), lifetime)
}

func TestValueInTOML(t *testing.T) {
	var policy struct{ Loan Value }
	require.NoError(t, toml.Unmarshal([]byte(`Loan = "36h"`), &policy))
	out, err := toml.Marshal(policy)
	require.NoError(t, err)
	assert.Equal(t, "Loan = '1d12h'\n", string(out))
	require.ErrorContains(t, toml.Unmarshal([]byte(`Loan = "soon"`), &policy), "write it like")
}

func FuzzParse(f *testing.F) {
	for text := range accepted {
		f.Add(text)
	}
	for _, texts := range refused {
		for _, text := range texts {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := Parse(text)
		if err != nil {
			return
		}
		require.GreaterOrEqual(t, d, time.Duration(0))
		again, err := Parse(Format(d))
		require.NoError(t, err)
		require.Equal(t, d, again)

		rough, err := Parse(Approx(d))
		require.NoError(t, err)
		require.LessOrEqual(t, rough, d)
		require.Less(t, d-rough, time.Hour)

		// Go's own parser agrees, but for rounding each fraction separately.
		if standard, err := time.ParseDuration(text); err == nil {
			require.LessOrEqual(t, (standard - d).Abs(), 3*time.Nanosecond)
		}
	})
}
