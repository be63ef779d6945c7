package condition

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // zone names work on a host without a zone database

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
)

func faultf(at ast.Expr, format string, args ...any) *fault {
	return &fault{at, fmt.Errorf(format, args...)}
}

// refuseMaps runs before type checking, where maps of maps take exponential time.
func refuseMaps(node ast.NavigableExpr) *fault {
	if node.Kind() == ast.MapKind || node.Kind() == ast.StructKind {
		return faultf(node, "a condition has no maps or messages: use a list")
	}
	return nil
}

// vetter finds what is well typed and still cannot work as its author meant.
type vetter struct {
	kind     Kind
	patterns regexSizes // filled in along the way
}

func (v vetter) vet(node ast.NavigableExpr) *fault {
	switch node.Kind() {
	case ast.IdentKind:
		if v.kind != Resource && variable(node) == "resource" {
			return faultf(node, "there is no resource when joining or creating a group: use dn, issuer, fqans, vos, token_issuer, token_groups or now")
		}
	case ast.ListKind:
		// CEL prices a list by its length alone, so nested lists would hide their cost.
		for _, element := range node.Children() {
			if !isPlain(element.Type()) {
				return faultf(element, "a list holds only strings, numbers, booleans and times")
			}
		}
	case ast.CallKind:
		return v.vetCall(node.AsCall().FunctionName(), node.Children())
	default:
	}
	return nil
}

func isPlain(t *types.Type) bool {
	return slices.Contains([]types.Kind{
		types.StringKind, types.IntKind, types.UintKind, types.DoubleKind, types.BoolKind, types.TimestampKind, types.DurationKind,
	}, t.Kind())
}

// vetCall takes the receiver, if there is one, as the first operand.
func (v vetter) vetCall(function string, operands []ast.NavigableExpr) *fault {
	if len(operands) != 2 {
		return nil
	}
	left, right := operands[0], operands[1]
	switch {
	case function == "is" || function == "under":
		return vetName(function, left, right)
	case function == operators.Equals || function == operators.NotEquals:
		if found := vetSpelling(left, literals(right)); found != nil {
			return found
		}
		return vetSpelling(right, literals(left))
	case function == operators.In:
		return vetSpelling(left, listLiterals(right))
	case function == overloads.Matches:
		return vetLiterals(right, "the pattern", v.patterns.add)
	case takesZone(function):
		return vetLiterals(right, "the time zone", checkZone)
	}
	return nil
}

func vetName(function string, receiver, given ast.NavigableExpr) *fault {
	name := variable(receiver)
	if !isNameVariable(name) {
		return faultf(receiver, "%s() applies to dn, issuer or resource", function)
	}
	return checkEach(literals(given), func(text string) error {
		_, err := parseName(name, text)
		return err
	})
}

// vetSpelling refuses to compare a name with a spelling that it never has:
// dn != "CN=Bob,O=Lab" would admit Bob.
func vetSpelling(operand ast.NavigableExpr, spellings []ast.NavigableExpr) *fault {
	name := variable(operand)
	if !isNameVariable(name) {
		return nil
	}
	return checkEach(spellings, func(text string) error {
		parsed, err := parseName(name, text)
		if err == nil && parsed.String() != text {
			return fmt.Errorf("%s is never spelt this way: write %[1]s.is(%q)", name, text)
		}
		return err
	})
}

// vetLiterals checks an argument whose every value must be known beforehand.
func vetLiterals(argument ast.NavigableExpr, what string, check func(string) error) *fault {
	values := literals(argument)
	if len(values) == 0 || slices.ContainsFunc(values, func(value ast.NavigableExpr) bool { return !isString(value) }) {
		return faultf(argument, "%s must be written out in quotes", what)
	}
	return checkEach(values, check)
}

func checkEach(values []ast.NavigableExpr, check func(string) error) *fault {
	for _, value := range values {
		if !isString(value) {
			continue
		}
		if err := check(string(value.AsLiteral().(types.String))); err != nil {
			return &fault{value, err}
		}
	}
	return nil
}

// takesZone recognises getHours and its kin, whose argument is a time zone.
func takesZone(function string) bool { return strings.HasPrefix(function, "get") }

var zoneOffset = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[+-]?([01]\d|2[0-3]):[0-5]\d$`) })

func checkZone(zone string) error {
	if zoneOffset().MatchString(zone) {
		return nil
	}
	// "Local" would mean different things to two replicas.
	if _, err := time.LoadLocation(zone); err != nil || zone == "Local" {
		return fmt.Errorf(`unknown time zone %q: write it like "Europe/Rome", "UTC" or "+02:00"`, zone)
	}
	return nil
}

func isString(node ast.NavigableExpr) bool {
	return node.Kind() == ast.LiteralKind && node.AsLiteral().Type() == types.StringType
}

// literals returns the expressions that node stands for: itself, or for x in
// ["a", "b"].exists(x, ...) the elements of the list.
func literals(node ast.NavigableExpr) []ast.NavigableExpr {
	if list, isLoopVariable := loopRange(node); isLoopVariable {
		return listLiterals(list)
	}
	return []ast.NavigableExpr{node}
}

func listLiterals(node ast.NavigableExpr) []ast.NavigableExpr {
	if node.Kind() != ast.ListKind {
		return nil
	}
	return node.Children()
}

// variable returns the name of the fact that node reads, or "".
func variable(node ast.NavigableExpr) string {
	if _, isLoopVariable := loopRange(node); isLoopVariable || node.Kind() != ast.IdentKind {
		return ""
	}
	return strings.TrimPrefix(node.AsIdent(), ".") // a leading dot reaches past loop variables
}

// loopRange returns what node ranges over, if it is the variable of a loop.
func loopRange(node ast.NavigableExpr) (ast.NavigableExpr, bool) {
	if node.Kind() != ast.IdentKind {
		return nil, false
	}
	for inner := node; ; {
		outer, found := inner.Parent()
		if !found {
			return nil, false
		}
		if outer.Kind() == ast.ComprehensionKind && outer.AsComprehension().IterVar() == node.AsIdent() {
			if list := outer.Children()[0]; list.ID() != inner.ID() {
				return list, true
			}
		}
		inner = outer
	}
}
