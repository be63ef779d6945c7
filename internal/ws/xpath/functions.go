package xpath

import (
	"math"
	"strings"
	"unicode/utf8"
)

type function struct {
	least, most int  // arguments
	ofNodes     bool // the argument must be a node-set
	build       func(args []expr) expr
}

// functions is the core library: section 4 of the standard.
var functions = map[string]function{
	"last":     {0, 0, false, func([]expr) expr { return numberExpr(func(f focus) float64 { return float64(f.size) }) }},
	"position": {0, 0, false, func([]expr) expr { return numberExpr(func(f focus) float64 { return float64(f.position) }) }},
	"count":    {1, 1, true, count},
	"id":       {1, 1, false, func([]expr) expr { return nodeSetExpr(func(focus) []Node { return nil }) }}, // only a DTD declares IDs

	"local-name":    {0, 1, true, ofName(func(n *name) string { return n.local })},
	"namespace-uri": {0, 1, true, ofName(func(n *name) string { return n.space })},
	"name":          {0, 1, true, ofName(func(n *name) string { return n.qualified })},

	"string":           {0, 1, false, func(args []expr) expr { return stringExpr(args[0].text) }},
	"concat":           {2, MaxLength, false, concat},
	"starts-with":      {2, 2, false, ofStrings(booleanExpr, strings.HasPrefix)},
	"contains":         {2, 2, false, ofStrings(booleanExpr, strings.Contains)},
	"substring-before": {2, 2, false, ofStrings(stringExpr, substringBefore)},
	"substring-after":  {2, 2, false, ofStrings(stringExpr, substringAfter)},
	"substring":        {2, 3, false, substring},
	"string-length":    {0, 1, false, stringLength},
	"normalize-space":  {0, 1, false, normalizeSpace},
	"translate":        {3, 3, false, translate},

	"boolean": {1, 1, false, func(args []expr) expr { return booleanExpr(args[0].boolean) }},
	"not":     {1, 1, false, func(args []expr) expr { return booleanExpr(func(f focus) bool { return !args[0].boolean(f) }) }},
	"true":    {0, 0, false, func([]expr) expr { return booleanExpr(func(focus) bool { return true }) }},
	"false":   {0, 0, false, func([]expr) expr { return booleanExpr(func(focus) bool { return false }) }},
	"lang":    {1, 1, false, lang},

	"number":  {0, 1, false, func(args []expr) expr { return numberExpr(args[0].number) }},
	"sum":     {1, 1, true, sum},
	"floor":   {1, 1, false, ofNumber(math.Floor)},
	"ceiling": {1, 1, false, ofNumber(math.Ceil)},
	"round":   {1, 1, false, ofNumber(round)},
}

func ofName(part func(*name) string) func([]expr) expr {
	return func(args []expr) expr {
		if args[0].isFocus { // the commonest test in a query over the whole index
			return stringExpr(func(f focus) string { return f.read(part(f.name(f.node))) })
		}
		return stringExpr(func(f focus) string {
			if nodes := temporary(f, args[0].nodes); len(nodes) > 0 {
				return f.read(part(f.name(nodes[0])))
			}
			return ""
		})
	}
}

// maxLinearSearch is the longest substring that package strings finds in linear time. With a longer one, a crafted
// text can make it compare the whole substring at each position.
const maxLinearSearch = 64

func ofStrings[T any](result func(func(focus) T) expr, apply func(a, b string) T) func([]expr) expr {
	return func(args []expr) expr {
		return result(func(f focus) T {
			text, mark := f.read(args[0].text(f)), args[1].text(f)
			f.spend(len(text) / bytesPerStep * (min(len(mark), len(text)) / maxLinearSearch))
			return apply(text, mark)
		})
	}
}

func ofNumber(apply func(float64) float64) func([]expr) expr {
	return func(args []expr) expr { return numberExpr(func(f focus) float64 { return apply(args[0].number(f)) }) }
}

func count(args []expr) expr {
	return numberExpr(func(f focus) float64 { return float64(len(args[0].nodes(f))) })
}

func sum(args []expr) expr {
	return numberExpr(func(f focus) (total float64) {
		args[0].anyNumber(f, func(n float64) bool {
			total += n
			return false
		})
		return total
	})
}

// round takes halves upwards, and keeps the sign of a zero.
func round(n float64) float64 {
	rounded := math.Floor(n)
	if n-rounded >= 0.5 {
		rounded++
	}
	return math.Copysign(rounded, n)
}

func concat(args []expr) expr {
	return stringExpr(func(f focus) string {
		parts := make([]string, len(args))
		for i := range args {
			parts[i] = f.read(args[i].text(f))
			f.hold(len(parts[i]))
		}
		return strings.Join(parts, "")
	})
}

func substringBefore(text, mark string) string {
	if before, _, found := strings.Cut(text, mark); found {
		return before
	}
	return ""
}

func substringAfter(text, mark string) string {
	_, after, _ := strings.Cut(text, mark)
	return after
}

// scan charges the budget for going through a string one character at a time.
func (r *run) scan(text string) string {
	r.spend(len(text) / 2)
	return text
}

func substring(args []expr) expr {
	return stringExpr(func(f focus) string {
		text, first, beyond := f.scan(args[0].text(f)), round(args[1].number(f)), math.Inf(1)
		if len(args) == 3 {
			beyond = first + round(args[2].number(f))
		}
		from, position := -1, 0.0
		for i := range text {
			position++
			switch inside := position >= first && position < beyond; {
			case inside && from < 0:
				from = i
			case !inside && from >= 0:
				return text[from:i]
			}
		}
		if from < 0 {
			return ""
		}
		return text[from:]
	})
}

func stringLength(args []expr) expr {
	return numberExpr(func(f focus) float64 { return float64(utf8.RuneCountInString(f.read(args[0].text(f)))) })
}

func normalizeSpace(args []expr) expr {
	return stringExpr(func(f focus) string {
		text := f.scan(args[0].text(f))
		f.hold(len(text))
		var normal strings.Builder
		normal.Grow(len(text))
		for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' || r == '\t' || r == '\r' || r == '\n' }) {
			if normal.Len() > 0 {
				normal.WriteByte(' ')
			}
			normal.WriteString(field)
		}
		return normal.String()
	})
}

func translate(args []expr) expr {
	const mapBytes, dropped = 24, -1
	return stringExpr(func(f focus) string {
		text, from, to := args[0].text(f), args[1].text(f), args[2].text(f)
		f.spend(len(text) + 2*len(from))
		f.hold(utf8.UTFMax*len(text) + mapBytes*len(from))
		table := map[rune]rune{}
		for _, old := range from {
			replacement, size := utf8.DecodeRuneInString(to)
			if to = to[size:]; size == 0 {
				replacement = dropped
			}
			if _, seen := table[old]; !seen {
				table[old] = replacement
			}
		}
		return strings.Map(func(r rune) rune {
			if replacement, found := table[r]; found {
				return replacement
			}
			return r
		}, text)
	})
}

func lang(args []expr) expr {
	nearest := path{steps: []step{
		{axis: axes["ancestor-or-self"], test: anyNode},
		{axis: attributes, test: func(n *name) bool { return n.space == xmlNamespace && n.local == "lang" }},
	}}
	return booleanExpr(func(f focus) bool {
		wanted, declared := args[0].text(f), nearest.follow(f)
		if len(declared) == 0 {
			return false
		}
		language := f.stringValue(declared[len(declared)-1])
		if len(language) > len(wanted) && language[len(wanted)] == '-' {
			language = language[:len(wanted)]
		}
		return strings.EqualFold(f.scan(language), wanted)
	})
}
