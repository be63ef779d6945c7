package backend

import "context"

// A Prober is a Backend for which a successful Stat does not yet show that files can be moved.
type Prober interface {
	// Probe tries whatever else that needs. It is called when a lender shares, after a Stat of the share's root.
	Probe(ctx context.Context) error
}
