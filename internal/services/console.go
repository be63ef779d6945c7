package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// ConsoleConfig is what signing in to the console stands on.
type ConsoleConfig struct{}

func (m *groupManager) CreateConsoleLink(context.Context, *stubs.CreateConsoleLink) (*stubs.CreateConsoleLinkResponse, error) {
	return nil, refusal.NotPermitted.Errorf("this service has no console")
}
