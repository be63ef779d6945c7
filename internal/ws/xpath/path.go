package xpath

import (
	"math"
	"slices"
)

const (
	nodeBytes = 4
	sortSteps = 6 // for each node of a set that is out of order
)

// path is a location path, or a filter expression with any steps after it.
type path struct {
	absolute bool
	start    func(focus) []Node // nil for a location path
	filters  []predicate        // on start
	steps    []step
}

type step struct {
	axis    axis
	test    func(*name) bool
	filters []predicate
	deep    bool // it follows //, and so is also taken from every descendant
}

type predicate struct {
	expr
	tokens int // what one use costs, besides the nodes and strings that it touches
}

func (p *path) follow(f focus) []Node {
	if !p.absolute {
		return p.walk(f)
	}
	f.node = root
	if f.predicates == 0 {
		return p.walk(f)
	}
	nodes, known := f.absolute[p]
	if !known {
		nodes = temporary(f, p.walk)
		f.absolute[p] = nodes
		f.kept += nodeBytes * cap(nodes)
	}
	return nodes
}

func (p *path) walk(f focus) []Node {
	held := f.held
	nodes := []Node{f.node}
	if p.start != nil {
		started := p.start(f)
		f.spend(len(started))
		f.hold(nodeBytes * len(started))
		nodes = f.filter(slices.Clone(started), p.filters)
	}
	for i := range p.steps {
		nodes = p.steps[i].take(f.run, nodes)
		f.held = held + nodeBytes*cap(nodes)
	}
	return nodes
}

func (s *step) take(r *run, from []Node) []Node {
	c := collector{run: r, test: s.test}
	wanted := math.MaxInt32
	if len(s.filters) > 0 && s.filters[0].constant != nil { // so that following-sibling::*[1] does not see them all
		wanted = int(min(*s.filters[0].constant, math.MaxInt32))
	}
	takeFrom := func(n Node) {
		r.spend(1)
		first := len(c.found)
		c.room = wanted
		s.axis(&c, n)
		c.found = c.found[:first+len(r.filter(c.found[first:], s.filters))]
	}
	// Descendants are visited one by one, not collected first: after a leading // they are the whole document.
	visited := root // the end of the last subtree
	for _, n := range from {
		if !s.deep || !r.inTree(n) {
			takeFrom(n)
			continue
		}
		for m := max(n, visited); m < r.after(n); m++ {
			if r.spend(1); r.inTree(m) {
				takeFrom(m)
			}
		}
		visited = max(visited, r.after(n))
	}
	return r.ordered(c.found)
}

// filter keeps, in place, the nodes that pass each predicate in turn.
func (r *run) filter(nodes []Node, filters []predicate) []Node {
	r.predicates++
	for i := 0; i < len(filters) && len(nodes) > 0; i++ {
		p, passed := &filters[i], nodes[:0]
		for j, n := range nodes {
			r.spend(p.tokens)
			if p.passes(focus{r, n, j + 1, len(nodes)}) {
				passed = append(passed, n)
			}
		}
		nodes = passed
	}
	r.predicates--
	return nodes
}

func (p *predicate) passes(f focus) bool {
	if p.typ == Number {
		return p.number(f) == float64(f.position)
	}
	return p.boolean(f)
}

// ordered sorts nodes and removes duplicates, in place.
func (r *run) ordered(nodes []Node) []Node {
	r.spend(len(nodes) / bytesPerStep)
	if !slices.IsSorted(nodes) {
		r.spend(sortSteps * len(nodes))
		slices.Sort(nodes)
	}
	return slices.Compact(nodes)
}

// collector gathers the nodes of an axis that pass a node test.
type collector struct {
	*run
	test  func(*name) bool
	found []Node
	room  int
}

// offer reports whether the axis should go on.
func (c *collector) offer(n Node) bool {
	c.spend(1)
	if c.test(c.name(n)) {
		if len(c.found) == cap(c.found) {
			c.grow()
		}
		c.found = append(c.found, n)
		c.room--
	}
	return c.room > 0
}

// grow quadruples the capacity. The small steps of append would leave garbage several times the size of a large set.
func (c *collector) grow() {
	size := 2 * cap(c.found) // only repeats make a set larger than the document
	if cap(c.found) < c.size.Nodes {
		size = min(max(4*cap(c.found), 2), c.size.Nodes)
	}
	c.hold(nodeBytes * size)
	c.held -= nodeBytes * cap(c.found)
	c.found = append(make([]Node, 0, size), c.found...)
}

// offerChild is offer for an axis that has no attributes.
func (c *collector) offerChild(n Node) bool {
	if c.inTree(n) {
		return c.offer(n)
	}
	c.spend(1)
	return true
}

// An axis offers nodes in the order that positions count them.
type axis func(c *collector, from Node)

var axes = map[string]axis{
	"self":               func(c *collector, n Node) { c.offer(n) },
	"parent":             parent,
	"child":              func(c *collector, n Node) { c.siblings(n+1, c.after(n)) },
	"attribute":          attributes,
	"ancestor":           ancestors,
	"ancestor-or-self":   orSelf(ancestors),
	"descendant":         descendants,
	"descendant-or-self": orSelf(descendants),
	"following":          func(c *collector, n Node) { c.span(c.after(n), c.after(root)) },
	"following-sibling":  followingSiblings,
	"preceding":          preceding,
	"preceding-sibling":  precedingSiblings,
}

func orSelf(others axis) axis {
	return func(c *collector, n Node) {
		if c.offer(n) {
			others(c, n)
		}
	}
}

func (c *collector) siblings(n, end Node) {
	for n < end && c.offerChild(n) {
		n = c.after(n)
	}
}

func (c *collector) span(n, end Node) {
	for n < end && c.offerChild(n) {
		n++
	}
}

func descendants(c *collector, n Node) { c.span(n+1, c.after(n)) }

func parent(c *collector, n Node) {
	if n != root {
		c.offer(c.at(n).parent)
	}
}

func ancestors(c *collector, n Node) {
	for n != root && c.offer(c.at(n).parent) {
		n = c.at(n).parent
	}
}

func attributes(c *collector, n Node) {
	for m, end := n+1, c.after(n); m < end && !c.inTree(m); m++ {
		if c.spend(1); c.kind(m) == attributeNode && !c.offer(m) {
			return
		}
	}
}

func followingSiblings(c *collector, n Node) {
	if c.inTree(n) {
		c.siblings(c.after(n), c.after(c.at(n).parent))
	}
}

func precedingSiblings(c *collector, n Node) {
	above := c.at(n).parent
	for c.inTree(n) && n-1 > above {
		for n--; c.at(n).parent != above; n = c.at(n).parent { // from the last node within the sibling, up to it
			c.spend(1)
		}
		if !c.offerChild(n) {
			return
		}
	}
}

func preceding(c *collector, n Node) {
	for m := n - 1; m > root; m-- {
		if isAncestor := c.after(m) > n; isAncestor {
			c.spend(1)
		} else if !c.offerChild(m) {
			return
		}
	}
}
