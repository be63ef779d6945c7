package container

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/gridshare/gridshare/internal/textfile/tomlfile"
)

// Source says what set a key, such as "data" or "meta_policy.banned_users.0": a flag, a line of the file, or the default.
// It returns "" for a configuration that did not come from Flags.
func (c *Config) Source(key string) string {
	if c.flags == nil || key == "" {
		return ""
	}
	var sources []string
	flag := c.flags.set.Lookup(strings.ReplaceAll(key, "_", "-"))
	if flag != nil && flag.Changed {
		sources = append(sources, "the flag --"+flag.Name)
		if _, addsToFile := flag.Value.(*hostsFlag); !addsToFile {
			return sources[0]
		}
	}
	if line := tomlfile.Line(c.flags.file, tomlfile.Place(strings.ReplaceAll(key, ".", "/"))); line > 0 {
		sources = append(sources, fmt.Sprintf("%s:%d", c.flags.file, line))
	}
	if len(sources) == 0 {
		return "the default of " + key
	}
	return strings.Join(sources, " and ")
}

var leadingKey = regexp.MustCompile(`^([a-z_]+(?:\.[a-z_]+)?)(?::| and )`)

// KeyOf returns the key that an error of Check or Start begins with, or "".
func KeyOf(err error) string {
	if match := leadingKey.FindStringSubmatch(err.Error()); match != nil {
		return match[1]
	}
	return ""
}

// blame adds to an error the flag or the line that caused it.
func (c *Config) blame(err error) error {
	if source := c.Source(KeyOf(err)); source != "" && !strings.HasPrefix(source, "the default") {
		return fmt.Errorf("%w (set by %s)", err, source)
	}
	return err
}
