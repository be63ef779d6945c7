package xpath

import (
	"slices"
	"strings"
)

// precedence lists the binary operators, loosest first.
var precedence = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

func (p *parser) expression() expr {
	if p.nesting > MaxNesting {
		p.fail(p.token, "brackets may be nested %d deep at most", MaxNesting)
	}
	p.nesting++
	e := p.binary(0)
	p.nesting--
	return e
}

func (p *parser) binary(level int) expr {
	if level == len(precedence) {
		return p.unary()
	}
	left := p.binary(level + 1)
	for slices.Contains(precedence[level], p.token.text) {
		operator := p.advance().text
		left = operate(operator, left, p.binary(level+1))
	}
	return left
}

func (p *parser) unary() expr {
	if p.skip("-") {
		operand := p.unary()
		return numberExpr(func(f focus) float64 { return -operand.number(f) })
	}
	left := p.path()
	for p.token.text == "|" {
		bar := p.advance()
		left = union(p.nodeSet(bar, left), p.nodeSet(bar, p.path()))
	}
	return left
}

// nodeSet refuses an operand of any other type, which nothing converts.
func (p *parser) nodeSet(user token, e expr) expr {
	if e.typ != NodeSet {
		p.fail(user, "%q applies only to a node-set", user.text)
	}
	return e
}

func (p *parser) path() expr {
	route := &path{}
	switch {
	case p.token.text == "/" && !p.stepFollows():
		p.advance()
		route.absolute = true
	case p.token.text == "/" || p.token.text == "//":
		route.absolute = true
	case p.atPrimary():
		start := p.primary()
		if !slices.Contains([]string{"[", "/", "//"}, p.token.text) {
			return start
		}
		route.start, route.filters = p.nodeSet(p.token, start).nodes, p.predicates()
	default:
		route.steps = []step{p.step()}
	}
	for p.token.text == "/" || p.token.text == "//" {
		separator, next := p.advance(), p.step()
		next.deep = separator.text == "//"
		route.steps = append(route.steps, next)
	}
	return nodeSetExpr(route.follow)
}

// stepFollows tells a slash that begins a path from one that stands for the root.
func (p *parser) stepFollows() bool {
	ahead := *p
	ahead.advance()
	return ahead.token.class == word || slices.Contains([]string{"*", "@", ".", "..", "/", "//"}, ahead.token.text)
}

func (p *parser) atPrimary() bool {
	t := p.token
	return t.class == numeral || t.class == literal || t.text == "(" || t.text == "$" || (p.wordBefore("(") && nodeTypes[t.text] == nil)
}

func (p *parser) primary() expr {
	switch t := p.advance(); {
	case t.class == numeral:
		value := parseNumber(t.text)
		e := numberExpr(func(focus) float64 { return value })
		e.constant = &value
		return e
	case t.class == literal:
		return stringExpr(func(f focus) string { return f.read(t.text[1 : len(t.text)-1]) })
	case t.class == word:
		return p.call(t)
	case t.text == "$":
		p.fail(t, "a query has no variables; write the value in its place")
	}
	e := p.expression()
	p.need(")")
	return e
}

func (p *parser) call(name token) expr {
	fn, known := functions[name.text]
	if !known {
		p.fail(name, "XPath 1.0 has no function %.40q", name.text)
	}
	p.need("(")
	var args []expr
	for p.token.text != ")" && (args == nil || p.skip(",")) {
		args = append(args, p.expression())
	}
	p.need(")")
	if len(args) < fn.least || len(args) > fn.most {
		p.fail(name, "%s does not take %d arguments", name.text, len(args))
	}
	if len(args) == 0 { // where one may be left out, it is the context node
		args = []expr{nodeSetExpr(func(f focus) []Node { return []Node{f.node} })}
		args[0].isFocus = true
	}
	if fn.ofNodes {
		p.nodeSet(name, args[0])
	}
	return fn.build(args)
}

func (p *parser) step() step {
	s := step{axis: axes["child"]}
	principal := elementNode
	switch {
	case p.skip("."):
		return step{axis: axes["self"], test: anyNode}
	case p.skip(".."):
		return step{axis: axes["parent"], test: anyNode}
	case p.skip("@"):
		s.axis, principal = axes["attribute"], attributeNode
	case p.wordBefore("::"):
		name := p.advance()
		p.need("::")
		switch s.axis = axes[name.text]; {
		case name.text == "attribute":
			principal = attributeNode
		case name.text == "namespace":
			p.fail(name, "the namespace axis is not supported; namespace-uri() gives a node's namespace")
		case s.axis == nil:
			p.fail(name, "there is no axis %.40q", name.text)
		}
	}
	s.test = p.nodeTest(principal)
	s.filters = p.predicates()
	return s
}

func anyNode(*name) bool { return true }
func noNode(*name) bool  { return false }

var nodeTypes = map[string]func(*name) bool{
	"node":                   anyNode,
	"text":                   func(n *name) bool { return n.kind == textNode },
	"comment":                noNode,
	"processing-instruction": noNode,
}

func (p *parser) nodeTest(principal kind) func(*name) bool {
	if test := nodeTypes[p.token.text]; test != nil && p.wordBefore("(") {
		takesTarget := p.advance().text == "processing-instruction"
		if p.need("("); takesTarget && p.token.class == literal {
			p.advance()
		}
		p.need(")")
		return test
	}
	if p.skip("*") {
		return func(n *name) bool { return n.kind == principal }
	}
	if p.token.class != word {
		p.expected("a name, a value or a path")
	}
	t := p.advance()
	space, local := "", t.text
	if prefix, rest, prefixed := strings.Cut(t.text, ":"); prefixed {
		if space, local = p.namespaces[prefix], rest; prefix == "xml" {
			space = xmlNamespace
		}
		if space == "" {
			p.fail(t, "the prefix %.40q is not declared; declare it, or match by local-name()", prefix)
		}
	}
	return func(n *name) bool {
		return n.kind == principal && (local == "*" || n.local == local) && n.space == space
	}
}

func (p *parser) predicates() (filters []predicate) {
	for p.skip("[") {
		first := p.taken
		test := p.expression()
		filters = append(filters, predicate{test, p.taken - first})
		p.need("]")
	}
	return filters
}
