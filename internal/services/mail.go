package services

import (
	"context"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (m *groupManager) SetMail(ctx context.Context, in *stubs.SetMail) (*stubs.SetMailResponse, error) {
	status, err := m.Mail.Set(ctx, callerOf(ctx), in.On)
	return &stubs.SetMailResponse{Mail: mailStatus(status)}, err
}

func mailStatus(s notify.MailStatus) stubs.MailStatus {
	return stubs.MailStatus{Active: s.Active, Address: string(s.Address), Description: s.Description}
}
