package gridftp

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// allFacts are the facts that an Entry is made from.
const allFacts = "Type;Size;Modify;Unique;UNIX.slink;X.count;"

// A Type is what an entry is, or what it leads to.
type Type int

// The types of entry.
const (
	Special Type = iota // a device, a pipe or a socket
	File
	Directory
	Link // only when the server does not say what the link leads to
)

// An Entry is what a server says of a file or a directory (RFC 3659, section 7).
type Entry struct {
	Name     string // in a listing, as the server holds it
	Type     Type
	Size     int64 // -1 when it is not known
	Modified time.Time
	// Target is set for a symbolic link. Globus gives an absolute path with every link resolved, if there is one.
	Target string

	unique  string // tells a file from one that took its name
	dots    bool   // it is the listed directory itself, or its parent
	members int    // of the listed directory, with "." and ".."; 0 when it is not known
}

// IsLink reports whether the entry is a symbolic link.
func (e Entry) IsLink() bool { return e.Type == Link || e.Target != "" }

// parseEntry reads "fact=value;fact=value; name". A type is required, and unknown facts are passed over.
func parseEntry(line string) (Entry, error) {
	facts, name, named := strings.Cut(line, " ")
	e, typed := Entry{Name: name, Size: -1}, false
	for fact := range strings.SplitSeq(strings.TrimSuffix(facts, ";"), ";") {
		key, value, _ := strings.Cut(fact, "=")
		typed = typed || strings.EqualFold(key, "type")
		if !e.setFact(key, value) {
			return Entry{}, fmt.Errorf("%w: the fact %.80q", ErrBadReply, fact)
		}
	}
	if !typed || !named {
		return Entry{}, fmt.Errorf("%w: the entry %.80q", ErrBadReply, line)
	}
	return e, nil
}

// setFact reports whether the value is a valid one.
func (e *Entry) setFact(key, value string) bool {
	var err error
	switch is := func(name string) bool { return strings.EqualFold(key, name) }; {
	case is("type"):
		e.setType(strings.ToLower(value))
	case is("size"):
		e.Size, err = strconv.ParseInt(value, 10, 64)
		return err == nil && e.Size >= 0
	case is("modify"):
		e.Modified, _ = time.Parse("20060102150405", value) // a file with an absurd date can still be read
	case is("unique"):
		e.unique = value
	case is("unix.slink"):
		e.Target, err = url.PathUnescape(value)
	case is("x.count"):
		e.members, err = strconv.Atoi(value)
	}
	return err == nil
}

func (e *Entry) setType(value string) {
	switch {
	case value == "file":
		e.Type = File
	case value == "dir", value == "cdir", value == "pdir":
		e.Type, e.dots = Directory, value != "dir"
	case strings.Contains(value, "link"): // slink, OS.unix=slink:TARGET or OS.unix=symlink
		e.Type = Link
	}
}

// sameFile reports whether two entries describe one file with one content, as far as facts can tell.
func sameFile(a, b Entry) bool {
	return a.unique == b.unique && a.Size == b.Size && a.Modified.Equal(b.Modified) && a.Target == b.Target
}

// selectFacts says which facts entries are to have from now on.
func (s *Session) selectFacts(facts string) error {
	_, err := s.do(200, "OPTS MLST "+facts)
	return err
}
