package index

import "github.com/gridshare/gridshare/internal/store"

// RegistrationID names a registration in its URL. It is here so that callers need not import store.
type RegistrationID = store.RegistrationID
