package condition

import (
	"fmt"
	"regexp/syntax"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/cost"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

const (
	// maxCost bounds one evaluation, in CEL's steps. It is applied to the
	// estimate for the sizes below when a condition is set, and to the real
	// count whenever it is evaluated.
	maxCost = 200_000

	// Sizes well above those of a real user.
	assumedNameLength = 512
	assumedFQANLength = 96
	assumedFQANs      = 3 * 32 // each has up to three forms
	assumedVOs        = 8

	// maxRegexSize bounds the memory of one condition's compiled patterns
	// together. A size is about a pattern's length with its repeats written out.
	maxRegexSize = 1000

	// parseCost prices is and under, on top of the length of the names that they
	// parse, and zoneCost the loading of a time zone. CEL would count one step.
	parseCost = 200
	zoneCost  = 500
)

// regexSizes holds the size of every pattern in one condition.
type regexSizes map[string]uint64

func (sizes regexSizes) add(pattern string) error {
	// Each use is compiled on its own, so a pattern that comes twice counts twice.
	sizes[pattern] += uint64(len(pattern))
	if sizes.total() <= maxRegexSize {
		parsed, err := syntax.Parse(pattern, syntax.Perl)
		if err != nil {
			return err
		}
		sizes[pattern] += max(regexSize(parsed), uint64(len(pattern))) - uint64(len(pattern))
	}
	if sizes.total() > maxRegexSize {
		return fmt.Errorf("the patterns are too large: together, with their repeats written out, the limit is %d characters", maxRegexSize)
	}
	return nil
}

func (sizes regexSizes) total() (total uint64) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// regexSize measures a pattern without compiling it, which is the costly step.
func regexSize(re *syntax.Regexp) uint64 {
	const classRunesPerStep = 16 // about the memory of one instruction
	size := uint64(len(re.Rune))
	if re.Op != syntax.OpLiteral {
		size = 1 + size/classRunesPerStep
	}
	for _, sub := range re.Sub {
		size += regexSize(sub)
	}
	if re.Op == syntax.OpRepeat {
		size = 1 + (size-1)*uint64(max(re.Min, re.Max, 1))
	}
	return size
}

// prices corrects CEL's cost model, alike for the estimate and at run time.
type prices struct{ patterns regexSizes }

// of returns the cost of a call with two operands, or false where CEL's is right.
func (p prices) of(function string, receiverLength, argumentLength uint64, pattern string) (uint64, bool) {
	switch {
	case function == "is" || function == "under":
		return cost.SafeAdd(parseCost, receiverLength, cost.SafeMultiply(2, argumentLength)), true
	case takesZone(function):
		return zoneCost, true
	case function == overloads.Matches:
		size, known := p.patterns[pattern]
		if !known {
			size = p.patterns.total()
		}
		return cost.SafeMultiply(size, 1+cost.SafeMultiplyByFactor(receiverLength, cost.StringTraversalCostFactor)), true
	}
	return 0, false
}

// CallCost prices a call that was made.
func (p prices) CallCost(function, _ string, operands []ref.Val, _ ref.Val) *uint64 {
	if len(operands) != 2 {
		return nil
	}
	pattern, _ := operands[1].(types.String)
	if steps, priced := p.of(function, cost.ActualSize(operands[0]), cost.ActualSize(operands[1]), string(pattern)); priced {
		return &steps
	}
	return nil
}

// EstimateCallCost prices a call beforehand.
func (p prices) EstimateCallCost(function, _ string, receiver *cost.AstNode, operands []cost.AstNode) *cost.CallEstimate {
	if receiver != nil {
		operands = append([]cost.AstNode{*receiver}, operands...)
	}
	if len(operands) != 2 {
		return nil
	}
	var pattern types.String
	if argument := operands[1].Expr(); argument.Kind() == ast.LiteralKind {
		pattern, _ = argument.AsLiteral().(types.String)
	}
	if steps, priced := p.of(function, longest(operands[0]), longest(operands[1]), string(pattern)); priced {
		return cost.NewCallEstimate(cost.FixedCostEstimate(steps), nil)
	}
	return nil
}

func longest(operand cost.AstNode) uint64 {
	if size := operand.ComputedSize(); size != nil {
		return size.Max
	}
	return assumedNameLength
}

// EstimateSize gives the sizes that CEL cannot work out from the source.
func (prices) EstimateSize(node cost.AstNode) *cost.SizeEstimate {
	var variable string
	if path := node.Path(); len(path) > 0 {
		variable = path[0]
	}
	isString := node.Type().Kind() == types.StringKind
	switch {
	case isString && (variable == "fqans" || variable == "vos" || variable == "token_groups"):
		return &cost.SizeEstimate{Max: assumedFQANLength}
	case isString:
		return &cost.SizeEstimate{Max: assumedNameLength}
	case variable == "fqans" || variable == "token_groups":
		return &cost.SizeEstimate{Max: assumedFQANs}
	case variable == "vos":
		return &cost.SizeEstimate{Max: assumedVOs}
	}
	return nil
}
