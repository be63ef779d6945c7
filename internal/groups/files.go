package groups

import "time"

// A Listing is what the gateway finds at a path, for the console to show.
type Listing struct {
	IsFile     bool   // the path names a file, which is the only one in Files
	Files      []File // in the storage's order
	Incomplete bool   // there are more than one listing holds
}

// A File is a file or a directory in a Listing.
type File struct {
	Name     string // as the storage holds it, so not always text
	IsDir    bool
	Size     int64 // -1 when it is not known
	Modified time.Time
	Problem  string // why it cannot be served
}
