package xpath

import (
	"math"
	"slices"
)

var arithmetic = map[string]func(a, b float64) float64{
	"+":   func(a, b float64) float64 { return a + b },
	"-":   func(a, b float64) float64 { return a - b },
	"*":   func(a, b float64) float64 { return a * b },
	"div": func(a, b float64) float64 { return a / b },
}

var comparisons = map[string]func(a, b float64) bool{
	"=":  func(a, b float64) bool { return a == b },
	"!=": func(a, b float64) bool { return a != b },
	"<":  func(a, b float64) bool { return a < b },
	"<=": func(a, b float64) bool { return a <= b },
	">":  func(a, b float64) bool { return a > b },
	">=": func(a, b float64) bool { return a >= b },
}

func operate(operator string, left, right expr) expr {
	switch operator {
	case "or":
		return booleanExpr(func(f focus) bool { return left.boolean(f) || right.boolean(f) })
	case "and":
		return booleanExpr(func(f focus) bool { return left.boolean(f) && right.boolean(f) })
	case "mod":
		return numberExpr(func(f focus) float64 {
			a, b := left.number(f), right.number(f)
			_, large := math.Frexp(a)
			_, small := math.Frexp(b)
			f.spend(max(large-small, 0)) // math.Mod goes one bit at a time
			return math.Mod(a, b)
		})
	}
	if apply := arithmetic[operator]; apply != nil {
		return numberExpr(func(f focus) float64 { return apply(left.number(f), right.number(f)) })
	}
	return booleanExpr(compare(operator, left, right))
}

// compare follows section 3.4 of the standard. Two node-sets take time for the sum of their sizes, not the product.
func compare(operator string, left, right expr) func(focus) bool {
	holds, equality := comparisons[operator], operator == "=" || operator == "!="
	either := func(t Type) bool { return left.typ == t || right.typ == t }
	switch {
	case either(Boolean) && (equality || either(NodeSet)):
		a, b := booleanExpr(left.boolean), booleanExpr(right.boolean)
		return func(f focus) bool { return holds(a.number(f), b.number(f)) }
	case !equality || either(Number):
		if right.typ == NodeSet && left.typ != NodeSet {
			return func(f focus) bool {
				a := left.number(f)
				return right.anyNumber(f, func(b float64) bool { return holds(a, b) })
			}
		}
		return func(f focus) bool {
			b := right.extremeNumber(f, operator[0] == '<')
			return left.anyNumber(f, func(a float64) bool { return holds(a, b) })
		}
	case left.typ == NodeSet && right.typ == NodeSet:
		return func(f focus) bool {
			values := f.distinctValues(right.nodes(f))
			if operator == "=" {
				return left.anyText(f, func(a string) bool { return values[a] })
			}
			return len(values) > 0 && left.anyText(f, func(a string) bool { return len(values) > 1 || !values[a] })
		}
	case right.typ == NodeSet:
		left, right = right, left
	}
	wantEqual := operator == "="
	return func(f focus) bool {
		b := right.text(f)
		return left.anyText(f, func(a string) bool { return (a == b) == wantEqual })
	}
}

// anyText reports whether the value of any node passes a test. Any other type has just one value.
func (e *expr) anyText(f focus, test func(string) bool) bool {
	if e.typ != NodeSet {
		return test(e.text(f))
	}
	nodes := e.nodes(f)
	held := f.held
	return slices.ContainsFunc(nodes, func(n Node) bool {
		f.held = held
		return test(f.stringValue(n))
	})
}

func (e *expr) anyNumber(f focus, test func(float64) bool) bool {
	if e.typ != NodeSet {
		return test(e.number(f))
	}
	return e.anyText(f, func(text string) bool { return test(parseNumber(text)) })
}

// extremeNumber returns the greatest or the least of the values, which decides an inequality for them all.
func (e *expr) extremeNumber(f focus, greatest bool) float64 {
	best := math.NaN()
	e.anyNumber(f, func(n float64) bool {
		if math.IsNaN(best) || (greatest && n > best) || (!greatest && n < best) {
			best = n
		}
		return false
	})
	return best
}

func (r *run) distinctValues(nodes []Node) map[string]bool {
	const mapSteps = 4
	values := map[string]bool{}
	for _, n := range nodes {
		r.spend(mapSteps)
		if value := r.stringValue(n); !values[value] {
			r.hold(textOverhead)
			values[value] = true
		}
	}
	return values
}

func union(left, right expr) expr {
	return nodeSetExpr(func(f focus) []Node {
		held := f.held
		a, b := left.nodes(f), right.nodes(f)
		f.hold(nodeBytes * (len(a) + len(b)))
		all := f.ordered(slices.Concat(a, b))
		f.held = held + nodeBytes*cap(all)
		return all
	})
}
