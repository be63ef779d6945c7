package condition

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
)

const (
	// maxLength bounds parsing, and leaves room for some forty DNs.
	maxLength = 4096
	// maxNesting bounds the recursion of the parser and the type checker.
	maxNesting = 32
)

// environment is built on first use, so commands without conditions do not pay for it.
var environment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.Variable("dn", cel.StringType),
		cel.Variable("issuer", cel.StringType),
		cel.Variable("fqans", cel.ListType(cel.StringType)),
		cel.Variable("vos", cel.ListType(cel.StringType)),
		cel.Variable("token_issuer", cel.StringType),
		cel.Variable("token_groups", cel.ListType(cel.StringType)),
		cel.Variable("resource", cel.StringType),
		cel.Variable("now", cel.TimestampType),
		nameFunction("is", dnIs, urlIs),
		nameFunction("under", dnUnder, urlUnder),
		cel.ParserRecursionLimit(maxNesting),
		cel.HomogeneousAggregateLiterals(),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
	)
})

func compile(kind Kind, source string) (cel.Program, error) {
	if err := checkText(source); err != nil {
		return nil, err
	}
	env, err := environment()
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(source)
	if err := firstError(issues); err != nil {
		return nil, err
	}
	if err := inspect(parsed, refuseMaps); err != nil {
		return nil, err
	}
	checked, issues := env.Check(parsed)
	if err := firstError(issues); err != nil {
		return nil, err
	}
	if result := checked.OutputType(); !result.IsExactType(cel.BoolType) {
		return nil, errorAt(common.NewLocation(1, 0), "a condition must be true or false, and this is a "+result.String())
	}
	patterns := regexSizes{}
	if err := inspect(checked, vetter{kind, patterns}.vet); err != nil {
		return nil, err
	}
	prices := prices{patterns}
	estimate, err := env.EstimateCost(checked, prices)
	if err != nil {
		return nil, err
	}
	if estimate.Max > maxCost {
		return nil, fmt.Errorf("the condition could cost %d steps, and the limit is %d: use fewer loops and patterns", estimate.Max, maxCost)
	}
	program, err := env.Program(checked, cel.EvalOptions(cel.OptOptimize), cel.CostTracking(prices), cel.CostLimit(maxCost))
	if err != nil {
		return nil, errors.New(printable(err.Error()))
	}
	return program, nil
}

// checkText admits only source that can be stored, sent as XML and shown as it is.
func checkText(source string) error {
	if len(source) > maxLength {
		return fmt.Errorf("the condition is %d bytes long, and the limit is %d", len(source), maxLength)
	}
	for line, text := range strings.Split(source, "\n") {
		for column, r := range []rune(text) {
			if r == utf8.RuneError || !unicode.IsGraphic(r) && r != '\t' && r != '\r' {
				return errorAt(common.NewLocation(line+1, column), fmt.Sprintf("%U is not printable UTF-8: remove it, or write it as an escape", r))
			}
		}
	}
	return nil
}

// A fault is an error at one part of a condition.
type fault struct {
	at  ast.Expr
	err error
}

// inspect returns the first fault that find sees in any part of the tree.
func inspect(tree *cel.Ast, find func(ast.NavigableExpr) *fault) error {
	for _, node := range ast.MatchDescendants(ast.NavigateAST(tree.NativeRep()), ast.AllMatcher()) {
		if found := find(node); found != nil {
			return errorAt(tree.NativeRep().SourceInfo().GetStartLocation(found.at.ID()), found.err.Error())
		}
	}
	return nil
}

// firstError leaves out the later errors, which mostly follow from the first.
func firstError(issues *cel.Issues) error {
	if issues.Err() == nil {
		return nil
	}
	first := issues.Errors()[0]
	message := first.Message
	switch {
	case strings.HasPrefix(message, "undeclared reference"):
		message += "; the variables are dn, issuer, fqans, vos, token_issuer, token_groups, resource and now"
	case strings.Contains(message, "recursion"):
		message = fmt.Sprintf("the condition is nested more than %d deep", maxNesting)
	}
	return errorAt(first.Location, message)
}

func errorAt(place common.Location, message string) error {
	if place.Line() < 1 {
		return errors.New(printable(message))
	}
	return fmt.Errorf("line %d, column %d: %s", place.Line(), place.Column()+1, printable(message))
}

// printable keeps CEL's messages, which repeat string values, to one harmless line.
func printable(message string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return utf8.RuneError
		}
		return r
	}, message)
}
