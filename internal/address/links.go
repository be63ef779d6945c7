package address

import (
	"net/url"

	"github.com/gridshare/gridshare/internal/access"
)

// The addresses at the gateway that carry a secret in place of a credential. They must never be logged.
const (
	// LinkPath is followed by KEY/NAME, and for a directory by the path beneath it.
	LinkPath = "/link/"
	// TicketPath is followed by the secret of a download from the console.
	TicketPath = "/download/"
)

// Link returns a link's address. It ends in the name of the file or directory, which clients save it under.
func (b Base) Link(key access.LinkKey, link access.Link) *url.URL {
	at := b.URL(LinkPath + string(key) + "/" + LinkName(link))
	if link.Directory {
		at.Path += "/"
	}
	return at
}

// LinkName returns the name that follows a link's key.
func LinkName(link access.Link) string {
	if names := link.Resource.Segments(); len(names) > 0 {
		return names[len(names)-1]
	}
	return "files"
}
