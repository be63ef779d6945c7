//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A document holds each value in a command's JSON under its path, such as members.0.role. An array has the path
// members.length, and output with an object on each line counts as an array.
type document map[string]any

func parse(t *testing.T, output string) document {
	t.Helper()
	var values []any
	for decoder := json.NewDecoder(strings.NewReader(output)); decoder.More(); {
		values = append(values, nil)
		require.NoError(t, decoder.Decode(&values[len(values)-1]), output)
	}
	d := document{}
	if len(values) == 1 {
		d.add("", values[0])
	} else {
		d.add("", values)
	}
	return d
}

func (d document) add(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, child := range value {
			d.add(path+key+".", child)
		}
	case []any:
		d[path+"length"] = len(value)
		for i, child := range value {
			d.add(fmt.Sprint(path, i, "."), child)
		}
	default:
		d[strings.TrimSuffix(path, ".")] = value
	}
}

func (d document) text(path string) string { return fmt.Sprint(d[path]) }

// values lists PATH=VALUE.
func (d document) values() (all []string) {
	for path, value := range d {
		all = append(all, fmt.Sprint(path, "=", value))
	}
	return all
}

var arrayIndex = regexp.MustCompile(`\b\d+\b`)

// fields lists each path with the type of its value, and without its place in any array.
func (d document) fields() (all []string) {
	for path, value := range d {
		all = append(all, fmt.Sprintf("%s (%T)", arrayIndex.ReplaceAllString(path, "*"), value))
	}
	return all
}

func TestAChangedResultIsNoticed(t *testing.T) {
	before := parse(t, `{"loans": [{"id": "a", "bytes": 1}, {"id": "b", "jobs": true}]}`)
	now := parse(t, `{"loans": [{"id": "a", "bytes": "1", "new": 2}]}`)
	assert.Equal(t, []string{"loans.*.bytes (float64)", "loans.*.jobs (bool)"}, gone(before.fields(), now.fields()))
	assert.Equal(t, []string{"loans.1.id=b", "loans.1.jobs=true", "loans.length=2"}, gone(before.values(), now.values()))
}
