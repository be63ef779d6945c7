package container

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// A chore is work in the background. No access decision depends on one, and replicas may do the same one at once.
type chore struct {
	name  string
	every time.Duration
	do    func(context.Context) error
}

// startChores runs each chore at its interval until ctx ends. The function returned waits for that.
func (c *Container) startChores(ctx context.Context) (wait func()) {
	var running sync.WaitGroup
	for _, chore := range c.chores {
		running.Go(func() {
			ticker := time.NewTicker(chore.every)
			defer ticker.Stop()
			for {
				select {
				case <-ctx.Done():
					return
				case <-ticker.C:
				}
				if err := chore.do(ctx); err != nil && ctx.Err() == nil {
					c.log.Error("a chore failed, and will be tried again", "chore", chore.name, "error", err)
				}
			}
		})
	}
	return running.Wait
}

// DoChores does each chore once, for a caller that keeps its own clock and so does not call Run.
func (c *Container) DoChores(ctx context.Context) error {
	var failures []error
	for _, chore := range c.chores {
		if err := chore.do(ctx); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", chore.name, err))
		}
	}
	return errors.Join(failures...)
}
