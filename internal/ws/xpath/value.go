package xpath

import (
	"math"
	"strconv"
	"strings"
)

// expr is a compiled expression. Without variables its type is known before it runs, so it has a function for each
// type that it converts to (section 4 of the standard).
type expr struct {
	typ      Type
	nodes    func(focus) []Node // in document order, without repeats, and not to be changed; nil for other types
	boolean  func(focus) bool
	number   func(focus) float64
	text     func(focus) string
	constant *float64 // set for a numeral
	isFocus  bool     // it stands for an argument that was left out
}

func nodeSetExpr(nodes func(focus) []Node) expr {
	e := stringExpr(func(f focus) string {
		if found := temporary(f, nodes); len(found) > 0 {
			return f.stringValue(found[0])
		}
		return ""
	})
	e.typ, e.nodes, e.boolean = NodeSet, nodes, func(f focus) bool { return len(temporary(f, nodes)) > 0 }
	return e
}

func stringExpr(text func(focus) string) expr {
	return expr{
		typ: String, text: text,
		boolean: func(f focus) bool { return temporary(f, text) != "" },
		number:  func(f focus) float64 { return parseNumber(temporary(f, text)) },
	}
}

func numberExpr(compute func(focus) float64) expr {
	number := func(f focus) float64 { return temporary(f, compute) }
	return expr{
		typ: Number, number: number,
		boolean: func(f focus) bool { n := number(f); return n != 0 && !math.IsNaN(n) },
		text: func(f focus) string {
			text := formatNumber(number(f))
			f.spend(len(text))
			return text
		},
	}
}

func booleanExpr(compute func(focus) bool) expr {
	boolean := func(f focus) bool { return temporary(f, compute) }
	return expr{
		typ: Boolean, boolean: boolean,
		text: func(f focus) string { return strconv.FormatBool(boolean(f)) },
		number: func(f focus) float64 {
			if boolean(f) {
				return 1
			}
			return 0
		},
	}
}

// temporary computes a value that is used at once, and returns its memory to the budget.
func temporary[T any](f focus, compute func(focus) T) T {
	held := f.held
	value := compute(f)
	f.held = held
	return value
}

// parseNumber follows XPath, which allows no exponent, plus sign or word such as Infinity.
func parseNumber(text string) float64 {
	text = strings.Trim(text, spaces)
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(text, "-"), ".")
	if len(whole)+len(fraction) == 0 || strings.ContainsFunc(whole, notDigit) || strings.ContainsFunc(fraction, notDigit) {
		return math.NaN()
	}
	number, _ := strconv.ParseFloat(text, 64) // one out of range is infinite
	return number
}

func notDigit(r rune) bool { return r < '0' || r > '9' }

func formatNumber(number float64) string {
	switch {
	case math.IsInf(number, 1):
		return "Infinity"
	case math.IsInf(number, -1):
		return "-Infinity"
	case number == 0:
		return "0"
	}
	return strconv.FormatFloat(number, 'f', -1, 64)
}
