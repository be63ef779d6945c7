package console_test

import (
	"cmp"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/html"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	data    = resource.MustParse("gsiftp://se.example/data")
	scratch = resource.MustParse("gsiftp://se.example/scratch")

	open = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}
)

// scene is a container with a console, and an open group in which Alice shares data and Bob is a member.
type scene struct {
	*testbed.Bed
	t          *testing.T
	alice, bob *testbed.User
	group      stubs.URI
}

func withConsole(config *container.Config) { config.Console = "127.0.0.1:0" }

func newScene(t *testing.T, options ...func(*container.Config)) scene {
	t.Helper()
	bed := testbed.New(t, append([]func(*container.Config){withConsole}, options...)...)
	s := scene{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob")}
	s.group = s.alice.Create("optics", open)
	s.alice.Share(s.group, data, stubs.Terms{})
	s.bob.Join(s.group)
	return s
}

func pathOf(group stubs.URI) string { return "/groups/" + path.Base(string(group)) }

func (s scene) link(user *testbed.User) *url.URL {
	s.t.Helper()
	reply, err := user.Manager().CreateConsoleLink(s.t.Context(), nil)
	require.NoError(s.t, err)
	link, err := url.Parse(string(reply.Link))
	require.NoError(s.t, err)
	return link
}

func (s scene) borrow(user *testbed.User) testbed.Loan {
	s.t.Helper()
	loan, err := user.Borrow(s.group, data)
	require.NoError(s.t, err)
	return loan
}

// A browser keeps cookies, follows redirects, and sends the forms that it finds on a page.
type browser struct {
	t      *testing.T
	http   *http.Client
	origin *url.URL
	header http.Header // sent with every request
}

func (s scene) browserAt(link *url.URL) *browser {
	jar, _ := cookiejar.New(nil)
	transport := &http.Transport{TLSClientConfig: s.CA.Trust.ClientTLS(nil, "localhost", s.Clock.Now)}
	s.t.Cleanup(transport.CloseIdleConnections)
	return &browser{s.t, &http.Client{Jar: jar, Transport: transport}, &url.URL{Scheme: link.Scheme, Host: link.Host}, http.Header{}}
}

func (s scene) signIn(user *testbed.User) *browser {
	s.t.Helper()
	link := s.link(user)
	b := s.browserAt(link)
	b.get(link.RequestURI()).press("Sign in").want(http.StatusOK)
	return b
}

func (b *browser) get(address string) page {
	b.t.Helper()
	return b.send(http.MethodGet, address, nil)
}

func (b *browser) send(method, address string, form url.Values) page {
	b.t.Helper()
	request, err := http.NewRequestWithContext(b.t.Context(), method, b.origin.String()+address, strings.NewReader(form.Encode()))
	require.NoError(b.t, err)
	request.Header, request.Host = b.header.Clone(), b.header.Get("Host")
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := b.http.Do(request)
	require.NoError(b.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(b.t, err)
	root, err := html.Parse(strings.NewReader(string(body)))
	require.NoError(b.t, err)
	return page{b, response.StatusCode, response.Header, response.Request, string(body), root}
}

// A page is a reply, or one element of it.
type page struct {
	browser *browser
	status  int
	header  http.Header
	request *http.Request // the last, after any redirect
	body    string
	node    *html.Node
}

func (p page) want(status int) page {
	p.browser.t.Helper()
	require.Equal(p.browser.t, status, p.status, p.text())
	return p
}

func (p page) attribute(name string) (string, bool) {
	i := slices.IndexFunc(p.node.Attr, func(a html.Attribute) bool { return a.Key == name })
	if i < 0 {
		return "", false
	}
	return p.node.Attr[i].Val, true
}

func (p page) value(name string) string {
	value, _ := p.attribute(name)
	return value
}

// all returns the elements with any of some tags, #IDs or .classes.
func (p page) all(selectors ...string) (found []page) {
	for node := range p.node.Descendants() {
		element := p
		element.node = node
		if node.Type == html.ElementNode && slices.ContainsFunc(selectors, func(selector string) bool {
			return selector == node.Data || selector == "#"+element.value("id") ||
				(selector[0] == '.' && slices.Contains(strings.Fields(element.value("class")), selector[1:]))
		}) {
			found = append(found, element)
		}
	}
	return found
}

func (p page) in(selector string) page {
	p.browser.t.Helper()
	found := p.all(selector)
	require.NotEmpty(p.browser.t, found, "no %s in: %s", selector, p.text())
	return found[0]
}

// row returns the first item of a list that mentions some text.
func (p page) row(text string) page {
	p.browser.t.Helper()
	rows := slices.DeleteFunc(p.all("li"), func(row page) bool { return !strings.Contains(row.text(), text) })
	require.NotEmpty(p.browser.t, rows, "no row with %q in: %s", text, p.text())
	return rows[0]
}

// text returns what shows without a click.
func (p page) text() string {
	var text strings.Builder
	for node := range p.node.Descendants() {
		if _, hidden := (page{node: node.Parent}).attribute("popover"); node.Type == html.TextNode && !hidden {
			text.WriteString(node.Data)
		}
	}
	return strings.Join(strings.Fields(text.String()), " ")
}

func (p page) controls() (labels []string) {
	for _, control := range p.all("a", "button") {
		labels = append(labels, control.text())
	}
	return labels
}

func (p page) control(label string) page {
	p.browser.t.Helper()
	i := slices.Index(p.controls(), label)
	require.GreaterOrEqual(p.browser.t, i, 0, "nothing to press is called %q in: %s", label, p.text())
	return p.all("a", "button")[i]
}

// press follows a link, or sends a button's form with some fields changed.
func (p page) press(label string, changes ...string) page {
	p.browser.t.Helper()
	if control := p.control(label); control.node.Data == "a" {
		return p.browser.get(control.value("href"))
	}
	method, action, fields := p.form(label)
	for i := 0; i < len(changes); i += 2 {
		fields.Set(changes[i], changes[i+1])
	}
	if method == http.MethodGet {
		action, _, _ = strings.Cut(action, "#")
		return p.browser.get(action + "?" + fields.Encode())
	}
	return p.browser.send(method, action, fields)
}

// form returns what a button would send.
func (p page) form(label string) (method, action string, fields url.Values) {
	p.browser.t.Helper()
	button := p.control(label)
	form := button
	for form.node.Data != "form" {
		form.node = form.node.Parent
	}
	fields = url.Values{}
	for _, field := range append(form.all("input", "textarea", "option"), button) {
		_, checked := field.attribute("checked")
		_, selected := field.attribute("selected")
		switch name, kind := field.value("name"), field.value("type"); {
		case field.node.Data == "textarea" && field.node.FirstChild != nil:
			fields.Set(name, strings.ReplaceAll(field.node.FirstChild.Data, "\n", "\r\n"))
		case field.node.Data == "option":
			if name = (page{node: field.node.Parent}).value("name"); selected || !fields.Has(name) {
				fields.Set(name, field.value("value"))
			}
		case kind == "checkbox" && checked:
			fields.Set(name, "on")
		case name != "" && kind != "checkbox" && (kind != "radio" || checked):
			fields.Set(name, field.value("value"))
		}
	}
	return strings.ToUpper(cmp.Or(form.value("method"), "get")), cmp.Or(button.value("formaction"), form.value("action")), fields
}
