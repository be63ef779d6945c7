// Package sites reads the site model from a TOML file and the grid-mapfiles
// that it names, and follows edits to any of them.
package sites

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/textfile"
)

// A Source gives the site model as the files stand now. It is safe for
// concurrent use. A nil *Source has no model and no problem.
type Source struct {
	path   string
	report func(error)
	warn   func(string)

	mu      sync.Mutex
	model   *access.SiteModel  // the last good one
	problem error              // of the last attempt to load
	stamps  []*textfile.Stamp  // of each file that attempt read
	maps    map[string]mapText // of the last good model
}

// Open loads the site file at path, which must be good. After that, problem is
// told once of each broken edit; it may be nil.
func Open(path string, problem func(error)) (*Source, error) {
	s := &Source{path: path, report: problem}
	if s.load(); s.problem != nil {
		return nil, s.problem
	}
	return s, nil
}

// Doubts returns what is suspect in the files of the model in use.
func (s *Source) Doubts() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return doubtsOf(s.model, s.maps)
}

// WarnWith has warn told of each edit that takes mappings away, since that revokes loans for good. warn must not use the
// source. Call it before the source is shared.
func (s *Source) WarnWith(warn func(string)) { s.warn = warn }

// Model returns the current model, or the last good one while the files are
// broken. It costs a stat of each file, so call it once for every request.
func (s *Source) Model() *access.SiteModel {
	model, _ := s.current()
	return model
}

// Problem returns what is wrong with the files as they stand now, or nil.
func (s *Source) Problem() error {
	_, problem := s.current()
	return problem
}

func (s *Source) current() (*access.SiteModel, error) {
	if s == nil {
		return nil, nil
	}
	s.mu.Lock()
	before := s.problem
	if s.stale() {
		s.load()
	}
	model, problem := s.model, s.problem
	s.mu.Unlock()

	if s.report != nil && problem != nil && (before == nil || before.Error() != problem.Error()) {
		s.report(problem)
	}
	return model, problem
}

func (s *Source) stale() bool {
	// A read can fail with the file unchanged, as when descriptors run out.
	_, unreadable := errors.AsType[*fs.PathError](s.problem)
	return unreadable && !errors.Is(s.problem, fs.ErrNotExist) || slices.ContainsFunc(s.stamps, (*textfile.Stamp).Changed)
}

func (s *Source) load() {
	l := loader{path: s.path, before: s.maps, maps: map[string]mapText{}}
	model, err := l.load()
	s.stamps, s.problem = l.stamps, err
	if err != nil {
		return
	}
	for path, text := range l.maps {
		if lost := text.linesLostSince(s.maps[path]); lost > 0 && s.warn != nil {
			s.warn(fmt.Sprintf("%s: %d of its %d lines are gone or changed", path, lost, len(s.maps[path].entries())))
		}
	}
	s.model, s.maps = model, l.maps
}
