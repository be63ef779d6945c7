package sites

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/internal/textfile/tomlfile"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

type siteFile struct {
	Sites     []siteEntry     `toml:"site"`
	Resources []resourceEntry `toml:"resource"`
}

type siteEntry struct {
	Name        string              `toml:"name"`
	GridMapfile string              `toml:"grid_mapfile"` // relative to the site file
	Permissions map[string][]string `toml:"permissions"`  // physical resource to accounts
}

type resourceEntry struct {
	URL   resource.URL `toml:"url"`
	Needs []string     `toml:"needs"` // each SITE/NAME
}

// A loader is one attempt to read the files.
type loader struct {
	path      string
	stamps    []*textfile.Stamp  // of each file opened so far, taken before reading it
	before    map[string]mapText // the grid-mapfiles of the last good model, by path
	maps      map[string]mapText
	sites     []access.Site
	resources []access.SiteResource
}

func (l *loader) load() (*access.SiteModel, error) {
	var file siteFile
	l.stamps = append(l.stamps, textfile.NewStamp(l.path))
	if err := tomlfile.Read(l.path, &file); err != nil {
		return nil, err
	}
	// An editor empties the file before it writes. That is not a wish to list nothing.
	if len(file.Sites) == 0 {
		return nil, &textfile.Error{File: l.path, Err: errors.New("there is no [[site]]: add one with a name, grid_mapfile and permissions")}
	}
	for i, entry := range file.Sites {
		if err := l.addSite(tomlfile.Place("site").Item(i), entry); err != nil {
			return nil, err
		}
	}
	listed := map[resource.URL]bool{}
	for i, entry := range file.Resources {
		at := tomlfile.Place("resource").Item(i)
		if listed[entry.URL] {
			return nil, l.faultf(at.Key("url"), "the resource %s is listed twice: merge the entries", entry.URL)
		}
		listed[entry.URL] = true
		if err := l.addResource(at, entry); err != nil {
			return nil, err
		}
	}
	return access.NewSiteModel(l.sites, l.resources), nil
}

func (l *loader) addSite(at tomlfile.Place, entry siteEntry) error {
	site := access.Site{Name: strings.TrimSpace(entry.Name), Permissions: map[string][]string{}}
	if !isName(site.Name) || strings.Contains(site.Name, "/") {
		return l.faultf(at.Key("name"), `a site needs a printable name without a slash, such as name = "PO1"`)
	}
	if _, taken := l.site(site.Name); taken {
		return l.faultf(at.Key("name"), "the site %q is defined twice: merge the entries, or rename one", site.Name)
	}
	for _, written := range slices.Sorted(maps.Keys(entry.Permissions)) {
		physical, at := strings.TrimSpace(written), at.Key("permissions").Key(written)
		if _, taken := site.Permissions[physical]; taken || !isName(physical) {
			return l.faultf(at, "the physical resource %q needs a printable name of its own", written)
		}
		site.Permissions[physical] = nil
		for i, account := range entry.Permissions[written] {
			if account = strings.TrimSpace(account); !isName(account) || strings.ContainsAny(account, ", ") {
				return l.faultf(at.Item(i), `%q is not one account: list them like ["pu1", "pu2"]`, account)
			}
			site.Permissions[physical] = append(site.Permissions[physical], account)
		}
	}
	users, err := l.readGridMap(at.Key("grid_mapfile"), strings.TrimSpace(entry.GridMapfile))
	if err != nil {
		return err
	}
	site.Users = users
	l.sites = append(l.sites, site)
	return nil
}

func (l *loader) readGridMap(at tomlfile.Place, path string) (*gsi.GridMap, error) {
	if !isName(path) {
		return nil, l.faultf(at, `a site needs the path of its grid-mapfile, such as grid_mapfile = "po1.grid-mapfile"`)
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(l.path), path)
	}
	stamp := textfile.NewStamp(path)
	l.stamps = append(l.stamps, stamp)
	users, err := gsi.LoadGridMap(path)
	if err == nil {
		err = l.checkWhole(path, stamp)
	}
	if _, placed := errors.AsType[*textfile.Error](err); err != nil && !placed {
		return nil, l.faultf(at, "grid_mapfile: %w", err)
	}
	return users, err
}

func (l *loader) addResource(at tomlfile.Place, entry resourceEntry) error {
	if entry.URL.IsZero() {
		return l.faultf(at.Key("url"), `a resource needs a URL, such as url = "gsiftp://se.example.org/data"`)
	}
	listed := access.SiteResource{URL: entry.URL}
	for i, text := range entry.Needs {
		need, err := l.physicalResource(text)
		if err != nil {
			return l.faultf(at.Key("needs").Item(i), "needs %q: %w", text, err)
		}
		listed.Needs = append(listed.Needs, need)
	}
	l.resources = append(l.resources, listed)
	return nil
}

func (l *loader) physicalResource(text string) (access.PhysicalResource, error) {
	siteName, name, found := strings.Cut(text, "/")
	need := access.PhysicalResource{Site: strings.TrimSpace(siteName), Name: strings.TrimSpace(name)}
	if !found {
		return need, errors.New(`write a site and one of its physical resources, such as "PO1/PR1"`)
	}
	site, known := l.site(need.Site)
	if !known {
		return need, fmt.Errorf("no [[site]] is named %q", need.Site)
	}
	if _, known := site.Permissions[need.Name]; !known {
		return need, fmt.Errorf("the permissions of %s do not list %q", site.Name, need.Name)
	}
	return need, nil
}

func (l *loader) site(name string) (access.Site, bool) {
	for _, site := range l.sites {
		if site.Name == name {
			return site, true
		}
	}
	return access.Site{}, false
}

func (l *loader) faultf(at tomlfile.Place, format string, args ...any) error {
	return &textfile.Error{File: l.path, Line: tomlfile.NearestLine(l.path, at), Err: fmt.Errorf(format, args...)}
}

func isName(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}
