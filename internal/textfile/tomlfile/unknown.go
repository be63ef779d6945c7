package tomlfile

import (
	"cmp"
	"encoding"
	"fmt"
	"reflect"
	"strings"
)

// maxTypos is how many letters of a key may be wrong, missing or extra for another key to be suggested.
const maxTypos = 2

// A knownKey is a key that a document may have. Its table is "" at the top.
type knownKey struct{ table, name string }

// unknownKey says where a misplaced key belongs, or which key of its table a misspelt one is nearest to.
func unknownKey(root reflect.Type, path []string) error {
	table, name := strings.Join(path[:len(path)-1], "."), path[len(path)-1]
	advice, fewest := "", min(maxTypos, len(name)/2)+1
	for _, known := range knownKeys(root, "") {
		switch typos := editDistance(strings.ReplaceAll(strings.ToLower(name), "-", "_"), known.name); {
		case typos >= fewest:
		case strings.EqualFold(known.table, table):
			advice, fewest = fmt.Sprintf("; did you mean %q?", known.name), typos
		case typos == 0 && known.table == "":
			advice, fewest = fmt.Sprintf("; %s belongs at the top of the file, above the first [table]", known.name), typos
		case typos == 0:
			advice, fewest = fmt.Sprintf("; %s belongs in the table %s", known.name, known.table), typos
		}
	}
	return fmt.Errorf("unknown key %q%s", strings.Join(path, "."), advice)
}

// knownKeys lists the keys of a table, and then those of the tables within it.
func knownKeys(holder reflect.Type, table string) []knownKey {
	for holder.Kind() == reflect.Pointer || holder.Kind() == reflect.Slice {
		holder = holder.Elem()
	}
	if holder.Kind() != reflect.Struct || reflect.PointerTo(holder).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return nil
	}
	var own, inner []knownKey
	for _, field := range reflect.VisibleFields(holder) {
		if name := strings.ToLower(keyOf(field)); field.IsExported() && !field.Anonymous && name != "-" {
			own = append(own, knownKey{table, name})
			inner = append(inner, knownKeys(field.Type, strings.TrimPrefix(table+"."+name, "."))...)
		}
	}
	return append(own, inner...)
}

func keyOf(field reflect.StructField) string {
	tag, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
	return cmp.Or(tag, field.Name)
}

// editDistance is Levenshtein's, in bytes.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
