package wsrf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xpath"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var resultKinds = map[xpath.Type]stubs.ResultKind{
	xpath.Boolean: stubs.ResultKindBoolean, xpath.Number: stubs.ResultKindNumber, xpath.String: stubs.ResultKindString,
}

// resultMarkup is what a QueryResult adds to its value.
var resultMarkup = xpath.Size{Nodes: 5, Bytes: 120}

// maxEvaluation stops a query whose steps take longer than the budget assumes.
const maxEvaluation = 20 * time.Second

// QueryResourceProperties evaluates XPath 1.0, which is also what a request that names no dialect gets.
func (p Properties) QueryResourceProperties(ctx context.Context, in *stubs.QueryResourceProperties) (*stubs.QueryResourcePropertiesResponse, error) {
	query := in.QueryExpression
	if query.Dialect != stubs.DialectXPath && query.Dialect != "" {
		return nil, fault(stubs.UnknownQueryExpressionDialectFault, refusal.UnknownDialect,
			"the dialect %.200q is not understood; use XPath 1.0, %s", query.Dialect, stubs.DialectXPath)
	}
	expression, err := xpath.Compile(query.Text, query.Namespaces)
	if err != nil {
		return nil, fault(stubs.InvalidQueryExpressionFault, refusal.InvalidQuery, "bad XPath: %v", err)
	}
	out := p.newValues(ctx, false)
	defer out.release()
	document, err := p.read(ctx, p.PortType.Properties, out)
	if err != nil {
		return nil, err
	}
	timed, cancel := context.WithTimeout(ctx, maxEvaluation)
	defer cancel()
	result, err := expression.Evaluate(timed, document)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w of %s", xpath.ErrBudget, maxEvaluation)
	}
	if errors.Is(err, xpath.ErrBudget) {
		return nil, fault(stubs.QueryEvaluationErrorFault, refusal.QueryTooCostly, "%v; use narrower paths and fewer nested predicates, or FindGroups", err)
	} else if err != nil {
		return nil, err
	}
	size, fits := measure(document, result)
	if !fits {
		return nil, fault(stubs.QueryEvaluationErrorFault, refusal.ReplyTooLarge,
			"the result has over %d XML nodes or %d MiB; %s", maxReply.Nodes, maxReply.Bytes>>20, narrowerWays)
	}
	if err := out.queueIfHeavy(size); err != nil {
		return nil, err
	}
	return &stubs.QueryResourcePropertiesResponse{Any: elements(document, result)}, nil
}

// measure stops as soon as the reply is known not to fit.
func measure(document *xpath.Document, result xpath.Result) (size xpath.Size, fits bool) {
	size = xpath.MeasureText(result.Text)
	for i := 0; i < len(result.Nodes) && size.Within(maxReply); i++ {
		size = size.Plus(document.Measure(result.Nodes[i]))
		if _, isLeaf := document.Value(result.Nodes[i]); isLeaf {
			size = size.Plus(resultMarkup)
		}
	}
	return size, size.Within(maxReply)
}

// elements always returns at least one element, as the standard's schema requires.
func elements(document *xpath.Document, result xpath.Result) (all stubs.Elements) {
	switch {
	case result.Type != xpath.NodeSet:
		return stubs.Elements{queryResult(resultKinds[result.Type], result.Text)}
	case len(result.Nodes) == 0:
		return stubs.Elements{queryResult(stubs.ResultKindEmpty, "")}
	}
	for _, n := range result.Nodes {
		if value, isLeaf := document.Value(n); isLeaf {
			all = append(all, queryResult(stubs.ResultKindString, value))
		} else {
			all = append(all, document.Element(n))
		}
	}
	return all
}

func queryResult(kind stubs.ResultKind, value string) *etree.Element {
	return stubs.ElementQueryResult.Encode(stubs.QueryResult{Type: kind, Value: value})
}
