package store

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// shown is all that can be seen of a URL without connecting.
func shown(u URL) string {
	var out strings.Builder
	holder := struct{ Database URL }{u}
	encoded, _ := json.Marshal(holder)
	fmt.Fprintf(&out, "%v %+v %#v %q %x %s %v", u, holder, holder, u, u, encoded, u.Check())
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "url", u, "holder", holder)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "url", u, "holder", holder)
	return out.String()
}

func TestAURLNeverShowsItsPassword(t *testing.T) {
	for given, says := range map[URL]string{
		"postgres://ann:SECRET@db.example/vo?sslmode=require":        "postgres://ann@db.example:5432/vo",
		"postgresql://ann:SECRET@a.example:1,b.example:2/vo":         "postgres://ann@a.example:1/vo",
		"postgres:///vo?user=ann&password=SECRET&host=/run/postgres": "postgres://ann@/vo?host=%2Frun%2Fpostgres",
		"postgres://ann:SECRET@db.example/vo?sslmode=sometimes":      "sslmode is invalid",
		"postgres://ann:1/SECRET@db.example/vo":                      "percent-encode",
		"postgres://ann:x@SECRET@db.example/vo":                      "percent-encode",
		"postgres://ann:SECRET%zz@db.example/vo":                     "percent-encode",
		"postgres://ann:SECRET/vo":                                   "percent-encode",
		"postgres://db.example/vo?password=x&SECRET":                 "percent-encode",
		"postgres://db.example:5432?password=x@SECRET":               "percent-encode",
		"host=db.example password=SECRET":                            "want postgres://",
		"mysql://ann:SECRET@db.example/vo":                           "want postgres://",
	} {
		assert.Contains(t, shown(given), says)
		assert.NotContains(t, shown(given), "SECRET")
	}
}

func TestWhatAURLPutsAtRisk(t *testing.T) {
	for given, want := range map[URL][2]bool{
		"postgres://ann:x@db.example/vo":                      {true, true},
		"postgres://db.example/vo?password=x&sslmode=require": {true, true},
		"postgres://ann@db.example/vo?sslmode=verify-full":    {false, false},
		"postgres://ann@127.0.0.1/vo?sslmode=disable":         {false, false},
		"postgres:///vo?host=/run/postgres":                   {false, false},
	} {
		assert.Equal(t, want, [2]bool{given.HasPassword(), given.Exposed()}, string(given))
	}
}

func FuzzURL(f *testing.F) {
	for _, seed := range []string{"", "@", "1/", "?a=", "#", "%", " ", "\x00", ",:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, middle string) {
		password := "HEAD" + middle + "TAIL"
		raw := shown(URL("postgres://ann:" + password + "@db.example/vo"))
		require.NotContains(t, raw, "HEAD")
		require.NotContains(t, raw, "TAIL")
		if strings.Contains(middle, "\x00") {
			return // no password can hold one
		}
		hosts, err := URL("postgres://" + url.UserPassword("ann", password).String() + "@db.example/vo").hosts()
		require.NoError(t, err)
		require.Equal(t, password, hosts[0].Password)
	})
}
