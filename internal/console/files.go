package console

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
)

// The console shows the names of users' files, and never their content. A download is a redirection to the gateway,
// which has another origin.

// Gateway is how the console reaches storage.
type Gateway struct {
	Base address.Base // where browsers reach it
	// Browse lists the wanted names at an escaped path of the gateway, as the caller.
	Browse func(ctx context.Context, caller access.Caller, target string, wanted func(name string) bool) (groups.Listing, error)
}

const filesShown = 100

// A spot is a file or a directory in a share.
type spot struct {
	group access.GroupID
	share resource.URL
	names []string // beneath the share
}

// spot reads the page's address. Its path is escaped twice over, since a name need not be text.
func (v *visit) spot() (at spot, err error) {
	if at.group, err = v.groupID(); err != nil {
		return at, err
	}
	if at.share, err = resource.Parse(v.Query("share")); err != nil {
		return at, refusal.InvalidValue.Errorf("the address names no share: %v", err)
	}
	if err := access.CheckGatewayScheme(at.share); err != nil {
		return at, err
	}
	for escaped := range strings.FieldsFuncSeq(v.query.Get("path"), func(r rune) bool { return r == '/' }) {
		name, err := url.PathUnescape(escaped)
		if err != nil {
			return at, refusal.InvalidValue.Errorf("the path in the address is garbled; go back and try again")
		}
		at.names = append(at.names, name)
	}
	return at, nil
}

func (s spot) child(name string) spot {
	s.names = append(slices.Clip(s.names), name)
	return s
}

func (s spot) path() (escaped string) {
	for _, name := range s.names {
		escaped += "/" + url.PathEscape(name)
	}
	return escaped
}

// url returns the spot's address at the storage.
func (s spot) url() string { return strings.TrimSuffix(s.share.String(), "/") + s.path() }

// target returns the spot's escaped path at the gateway, which checks it.
func (s spot) target() string {
	return address.Base{}.Gateway(s.group, s.share).EscapedPath() + s.path()
}

// page returns the address of the spot's page of that name.
func (s spot) page(name string) string {
	query := url.Values{"share": {s.share.String()}}
	if len(s.names) > 0 {
		query.Set("path", s.path())
	}
	return groupPath(s.group) + "/" + name + "?" + query.Encode()
}

// OffersFiles reports whether shares can be browsed here.
func (v *visit) OffersFiles() bool { return v.console.Gateway != nil }

// FilesPage returns the address at which a gateway share is browsed.
func (v *visit) FilesPage(group access.GroupID, share resource.URL) string {
	return spot{group: group, share: share}.page("files")
}

// A fileRow is a file or a directory as a page shows it.
type fileRow struct {
	groups.File
	Label, Link string
}

type filesPage struct {
	Group       access.Charter
	Trail       []fileRow // the directories above, from the share down
	Share, Path string    // for the search form
	URL         string
	Files       listing[fileRow]
	Searchable  bool
	Incomplete  bool
	Limit       int
}

func showFiles(v *visit) error {
	at, err := v.spot()
	if err != nil {
		return err
	}
	wanted := newSearch(v.Query("q"))
	found, err := v.console.Gateway.Browse(v.ctx(), v.Caller, at.target(), func(name string) bool { return wanted.finds(name) })
	if err != nil {
		return err
	}
	group, err := v.groups.Show(v.ctx(), v.Caller, at.group)
	if err != nil {
		return err
	}
	rows := make([]fileRow, len(found.Files))
	for i, file := range found.Files {
		rows[i] = fileRow{File: file, Label: visibleName(file.Name)}
	}
	slices.SortFunc(rows, byKindAndName)
	page := filesPage{
		Group: group.Charter, Share: at.share.String(), Path: at.path(), URL: at.url(), Files: paginate(v, "files", rows, filesShown),
		Searchable: wanted.text != "" || len(rows) > longList, Incomplete: found.Incomplete, Limit: len(rows),
	}
	for i := range page.Files.Rows {
		switch row := &page.Files.Rows[i]; {
		case found.IsFile:
			row.Link = at.page("download")
		case row.IsDir:
			row.Link = at.child(row.Name).page("files")
		default:
			row.Link = at.child(row.Name).page("download")
		}
	}
	above, title := spot{group: at.group, share: at.share}, at.share.HostPort()
	if names := at.share.Segments(); len(names) > 0 {
		title = visibleName(names[len(names)-1])
	}
	for _, name := range at.names {
		page.Trail = append(page.Trail, fileRow{Label: title, Link: above.page("files")})
		above, title = above.child(name), visibleName(name)
	}
	return v.render("files", title, page)
}

func byKindAndName(a, b fileRow) int {
	switch {
	case a.IsDir && !b.IsDir:
		return -1
	case b.IsDir && !a.IsDir:
		return 1
	}
	return cmp.Or(cmp.Compare(strings.ToLower(a.Label), strings.ToLower(b.Label)), cmp.Compare(a.Name, b.Name))
}

// visibleName replaces what would not show, or would reorder the text around it.
func visibleName(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, name)
}

// download sends the browser to the gateway with a ticket for one file.
func download(v *visit) error {
	at, err := v.spot()
	if err != nil {
		return err
	}
	// The gateway decides. Asking first only lets the console show a refusal as one of its own pages.
	what, err := resource.Parse(at.url())
	if err != nil {
		what = at.share
	}
	if _, err := v.groups.Locate(v.ctx(), v.Caller, at.group, what); err != nil {
		return err
	}
	ticket, err := v.console.Auth.NewTicket(v.ctx(), v.presented(), at.target(), v.Now)
	if err != nil {
		return err
	}
	v.status = http.StatusSeeOther
	v.w.Header().Set("Location", v.console.Gateway.Base.URL(address.TicketPath+string(ticket)).String())
	v.w.WriteHeader(v.status)
	return nil
}

func revokeLink(v *visit) (outcome, error) {
	link, err := v.groups.RevokeLink(v.ctx(), v.Caller, access.LinkID(v.r.PathValue("link")))
	return said("The link %s to %s has ended.", link.ID, link.Resource), err
}
