package backend

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/refusal"
)

// maxPathBytes leaves room, within the 4,096 bytes that servers allow, for a site's own prefix and a temporary name.
const maxPathBytes = 3072

// ParsePath reads the escaped path of a URL. Doubled slashes mean one. It refuses a name that CheckName does.
func ParsePath(escaped string) (Path, error) {
	names := Path(escaped).Names()
	for i, written := range names {
		name, err := url.PathUnescape(written)
		if err != nil {
			return "", refusal.UnsafePath.Errorf("the name %.200q has a broken escape: write %%25 for a percent sign", written)
		}
		if err := CheckName(name); err != nil {
			return "", err
		}
		names[i] = name
	}
	path := Path("/" + strings.Join(names, "/"))
	return path, checkLength(path)
}

func checkLength(path Path) error {
	if len(path) > maxPathBytes {
		return refusal.UnsafePath.Errorf("the path is %d bytes long, and the limit is %d", len(path), maxPathBytes)
	}
	return nil
}

// commandField matches what starts a new field in the commands that EOS and XRootD make of a path.
var commandField = regexp.MustCompile(`(?i)[&?]((mgm|eos|xrd)\.|authz|callback)|\?(.*&)?(oss|ofs|tpc|xrdcl|xrdhttp)\.`)

// overlong undoes the long spellings of '.', '/' and '\' that lax readers of UTF-8 accept.
var overlong = strings.NewReplacer(
	"\xc0\xae", ".", "\xe0\x80\xae", ".", "\xf0\x80\x80\xae", ".",
	"\xc0\xaf", "/", "\xe0\x80\xaf", "/", "\xf0\x80\x80\xaf", "/",
	"\xc1\x9c", "/", "\xe0\x81\x9c", "/", "\xf0\x80\x81\x9c", "/",
)

// CheckName refuses a name that some server could take for a command, for its directory, or for the one above.
// It judges the name as the most careless would read it: one that undoes escapes again and again, takes a backslash
// for a slash, stops at a delimiter, and trims spaces.
func CheckName(name string) error {
	refuse := func(why string) error {
		return refusal.UnsafePath.Errorf("the gateway cannot serve the name %.200q: %s", name, why)
	}
	if err := checkLength(Path(name)); err != nil {
		return err
	}
	read := unescapeFully(name)
	if !utf8.ValidString(read) {
		read = overlong.Replace(read)
	}
	switch {
	case strings.Contains(name, "/"):
		return refuse("it has an encoded slash; separate names with a plain /")
	case strings.ContainsFunc(read, isControl):
		return refuse("it has a control character")
	case strings.ContainsAny(read, "&?") && commandField.MatchString(read):
		return refuse("EOS and XRootD would read a part of it as a command")
	}
	named := false
	for piece := range strings.FieldsFuncSeq(read, func(r rune) bool { return r == '/' || r == '\\' }) {
		stem := piece
		if end := strings.IndexAny(piece, ";#?"); end >= 0 {
			stem = piece[:end]
		}
		if stem = strings.TrimSpace(stem); stem == "." || stem == ".." {
			return refuse("it is a dot segment, or some servers would take it for one")
		}
		named = named || stem != "" || piece[0] == '#'
	}
	if !named {
		return refuse("some servers would take it for the directory itself")
	}
	return nil
}

// CheckPath refuses a path, made of names that CheckName allows, unless every server reads it as lying within root.
func CheckPath(root, path Path) error {
	if !root.Covers(path) {
		return refusal.OutsideShare.Errorf("%.200q is outside the share", path)
	}
	// EOS cuts this out wherever it stands, and joins what is left. It may be a part of the share's own address.
	const cutOut = "remote.php/webdav/"
	if strings.Count(unescapeFully(string(path))+"/", cutOut) > strings.Count(unescapeFully(string(root))+"/", cutOut) {
		return refusal.UnsafePath.Errorf("the gateway cannot serve a path with %s in it, which EOS would cut out", cutOut)
	}
	return checkLength(path)
}

// Unescape undoes the escapes in text once, and leaves a stray percent sign as it is.
func Unescape(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	plain := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		b := text[i]
		if b == '%' && i+2 < len(text) {
			if value, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				b, i = byte(value), i+2
			}
		}
		plain = append(plain, b)
	}
	return string(plain)
}

func unescapeFully(text string) string {
	for before := ""; text != before; {
		before, text = text, Unescape(text)
	}
	return text
}
