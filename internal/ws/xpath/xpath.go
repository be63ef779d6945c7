// Package xpath evaluates XPath 1.0 from untrusted callers, within a budget that is linear in the size of the document.
// It has the whole language but the namespace axis and variables, and no extensions.
//
// It is our own because antchfx/xpath gives wrong answers that its caller cannot correct (duplicate nodes, positions,
// comparisons), takes quadratic time over unions and ancestors, and does its string work where it cannot be counted.
package xpath

import (
	"context"
	"errors"
	"fmt"
)

// Limits on an expression.
const (
	MaxLength  = 8 << 10 // room for a few of the longest DNs
	MaxNesting = 32      // of brackets of either kind; each level may hold a node-set
)

// The budget of one evaluation. A pass over the whole document with a simple predicate takes about 6 steps a node.
const (
	baseSteps    = 2_000_000 // some tens of milliseconds, which lets a small document be joined with itself
	stepsPerNode = 50
	stepsPerByte = 2
	bytesPerStep = 16 // of a string that is only copied or searched

	baseMemory    = 2 << 20 // for node-sets and strings that are in use at once
	memoryPerNode = 16

	stepsBetweenPolls = 1 << 14 // how often cancellation is checked
)

// ErrBudget is wrapped by the error of an evaluation that was stopped for its cost.
var ErrBudget = errors.New("the query is over its budget")

// Type is the type of an XPath value.
type Type int

// The types.
const (
	NodeSet Type = iota
	Boolean
	Number
	String
)

// Result is the value of an expression.
type Result struct {
	Type  Type
	Nodes []Node // of a NodeSet, in document order
	Text  string // of any other type, as the function string gives it
}

// Expression is a compiled query, safe for concurrent use.
type Expression struct{ expr }

// Compile reads an expression whose prefixes stand for the given namespaces. As XPath 1.0 has it, a name without a
// prefix is in no namespace. The error is safe to show to the expression's author.
func Compile(text string, namespaces map[string]string) (_ *Expression, err error) {
	if len(text) > MaxLength {
		return nil, fmt.Errorf("the expression has %d bytes; the limit is %d", len(text), MaxLength)
	}
	defer recoverError(&err)
	p := parser{source: text, namespaces: namespaces}
	p.advance()
	e := p.expression()
	if p.token.class != end {
		p.expected("an operator")
	}
	return &Expression{e}, nil
}

// Evaluate applies the expression, with the document's outermost element as the context node.
func (e *Expression) Evaluate(ctx context.Context, d *Document) (result Result, err error) {
	defer recoverError(&err)
	r := &run{
		Document: d, ctx: ctx, absolute: map[*path][]Node{},
		maxSteps:  baseSteps + stepsPerNode*d.size.Nodes + stepsPerByte*d.size.Bytes,
		maxMemory: baseMemory + memoryPerNode*d.size.Nodes,
	}
	f := focus{run: r, node: Outermost, position: 1, size: 1}
	if e.typ == NodeSet {
		return Result{Type: NodeSet, Nodes: e.nodes(f)}, nil
	}
	return Result{Type: e.typ, Text: e.text(f)}, nil
}

// abort is the panic that unwinds the parser or an evaluation.
type abort struct{ error }

// recoverError turns any panic into an error, so that a bad expression fails only its own request.
func recoverError(err *error) {
	switch cause := recover().(type) {
	case nil:
	case abort:
		*err = cause.error
	default:
		*err = fmt.Errorf("XPath failed: %v", cause)
	}
}

// run is the state of one evaluation.
type run struct {
	*Document
	ctx        context.Context
	predicates int              // how many are being applied, one within another
	absolute   map[*path][]Node // a path from the root is walked once, however many nodes its predicate tests

	steps, nextPoll, maxSteps int
	held, kept, maxMemory     int // in bytes: held counts temporary values, and kept the node-sets in absolute
}

// focus is the evaluation context: the node, its position, and the size of its set.
type focus struct {
	*run
	node           Node
	position, size int
}

func (r *run) spend(steps int) {
	if r.steps += steps; r.steps >= r.nextPoll {
		r.poll()
	}
}

func (r *run) poll() {
	if r.steps > r.maxSteps {
		panic(abort{fmt.Errorf("%w of %d steps", ErrBudget, r.maxSteps)})
	}
	if err := r.ctx.Err(); err != nil {
		panic(abort{err})
	}
	r.nextPoll = min(r.steps+stepsBetweenPolls, r.maxSteps+1)
}

// hold accounts for memory that is about to be used.
func (r *run) hold(bytes int) {
	if r.held += bytes; r.held+r.kept > r.maxMemory {
		panic(abort{fmt.Errorf("%w of %d bytes of memory", ErrBudget, r.maxMemory)})
	}
}

// read charges the budget for one pass over a string.
func (r *run) read(text string) string {
	r.spend(1 + len(text)/bytesPerStep)
	return text
}
