package access

import (
	"fmt"
	"strings"
	"time"
)

// Repeats counts the later refusals that one row of the audit log stands for.
type Repeats struct {
	Count  int64
	Last   time.Time
	Varied bool // some differ from the row in their address, resource, message or other particulars
}

// CountedDetail is the event's detail, with how often it happened if that was more than once. The count travels as
// text, so that every client shows it.
func (e Event) CountedDetail() string {
	if e.Repeats.Count == 0 {
		return e.Detail
	}
	times := "times"
	if e.Repeats.Varied {
		times = "times with varying details"
	}
	return strings.TrimSpace(fmt.Sprintf("%s (%d %s, last at %s)", e.Detail, e.Repeats.Count+1, times, e.Repeats.Last.Format(time.RFC3339)))
}
