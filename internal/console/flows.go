package console

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// flows is who shares what with whom: lenders, resources and borrowers, joined by one strand for each borrower of a share.
type flows struct {
	format
	columns [3][]*box
	strands []strand
}

// A box is a lender, a resource or a borrower, or several that are folded into one.
type box struct {
	label, detail string
	title, link   string
	class         string
	pinned        bool // it is never folded away
	keepEnd       bool // shorten a long label at its start, since its end says more
	shares        map[int]bool
}

type strand struct {
	boxes            [3]*box
	share            int
	own, unavailable bool
}

func (v *visit) traceFlows(g groups.Profile, shares []access.ShareView, size format) *flows {
	f := &flows{format: size}
	known := [3]map[string]*box{{}, {}, {}}
	place := func(column int, key string, share int, build func() box) *box {
		if known[column][key] == nil {
			b := build()
			b.shares = map[int]bool{}
			known[column][key], f.columns[column] = &b, append(f.columns[column], &b)
		}
		known[column][key].shares[share] = true
		return known[column][key]
	}
	filterBy := func(text string) string { return groupPath(g.ID) + "?q=" + url.QueryEscape(text) + "#sharing" }
	user := func(column int, dn gsi.DN, share int) *box {
		return place(column, dn.String(), share, func() box { return personBox(v.Person(dn), filterBy(dn.String())) })
	}
	byServer := f.foldsByServer(shares)
	for i, share := range shares {
		server, path := splitURL(share)
		what := box{label: path, detail: server, title: share.Resource.String(), keepEnd: true}
		if byServer {
			what = box{label: strings.SplitN(server, "://", 2)[1], title: server}
		}
		what.class, what.link = "what", filterBy(what.title)
		s := strand{share: i, own: share.Lender == v.Caller.User, unavailable: share.Problem != ""}
		s.boxes[0], s.boxes[1] = user(0, share.Lender, i), place(1, what.title, i, func() box { return what })
		for _, borrower := range share.Terms.Borrowers {
			s.boxes[2] = user(2, borrower, i)
			f.strands = append(f.strands, s)
		}
		if len(share.Terms.Borrowers) == 0 {
			s.boxes[2] = place(2, "", i, func() box {
				return box{label: "Every member", detail: plural(len(g.Joined), "member"), title: "Every member in good standing", class: "all", pinned: true}
			})
			f.strands = append(f.strands, s)
		}
	}
	f.fold(0, "lender")
	if byServer {
		f.fold(1, "server")
	} else {
		f.fold(1, "resource")
	}
	f.fold(2, "borrower")
	f.reduceCrossings()
	return f
}

func personBox(p person, link string) box {
	b := box{label: p.Name, title: p.DN.String(), link: link}
	if p.You {
		b.class, b.pinned, b.detail = "own", true, "you"
	} else if p.Doubtful {
		b.class, b.detail = "doubtful", "check the DN"
	}
	return b
}

// splitURL returns a share's scheme and host, and its path.
func splitURL(share access.ShareView) (server, path string) {
	scheme, rest, _ := strings.Cut(share.Resource.String(), "://")
	host, path, _ := strings.Cut(rest, "/")
	return scheme + "://" + host, "/" + path
}

// foldsByServer reports whether there are too many resources to draw, and more than one server to draw instead.
func (f *flows) foldsByServer(shares []access.ShareView) bool {
	resources, servers := map[string]bool{}, map[string]bool{}
	for _, share := range shares {
		server, _ := splitURL(share)
		resources[share.Resource.String()], servers[server] = true, true
	}
	return len(resources) > f.maxBoxes && len(servers) > 1
}

// fold keeps the boxes of a column that have the most shares, and makes one of the rest.
func (f *flows) fold(column int, noun string) {
	boxes := f.columns[column]
	weight := func(b *box) int {
		if b.pinned {
			return len(f.strands) + len(b.shares)
		}
		return len(b.shares)
	}
	slices.SortStableFunc(boxes, func(a, b *box) int { return weight(b) - weight(a) })
	if len(boxes) > f.maxBoxes {
		rest := &box{label: plural(len(boxes)-f.maxBoxes+1, "other "+noun), class: "rest", shares: map[int]bool{}}
		kept := boxes[:f.maxBoxes-1]
		for i, s := range f.strands {
			if !slices.Contains(kept, s.boxes[column]) {
				f.strands[i].boxes[column], rest.shares[s.share] = rest, true
			}
		}
		rest.title = rest.label + "; narrow the picture with the search above it"
		f.columns[column] = append(kept, rest)
	}
	for _, b := range f.columns[column] {
		b.detail = cmp.Or(b.detail, plural(len(b.shares), "share"))
	}
}

// reduceCrossings moves each box towards the middle of those that it is joined to, which takes out most crossings.
func (f *flows) reduceCrossings() {
	for _, step := range [][2]int{{1, 0}, {0, 1}, {1, 0}, {2, 1}} {
		column, guide := step[0], step[1]
		sums, counts := map[*box]int{}, map[*box]int{}
		for _, s := range f.strands {
			sums[s.boxes[column]] += slices.Index(f.columns[guide], s.boxes[guide])
			counts[s.boxes[column]]++
		}
		rank := func(b *box) float64 {
			switch b.class {
			case "all":
				return -2
			case "own":
				return -1
			case "rest":
				return float64(f.maxBoxes)
			}
			return float64(sums[b]) / float64(counts[b])
		}
		slices.SortStableFunc(f.columns[column], func(a, b *box) int { return cmp.Compare(rank(a), rank(b)) })
	}
}
