package guard

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	cachedVerdicts = 4096
	// Each invented mark costs a call from the allowance that real loans need, so a user gets few: one a second.
	inventedBurst = 10
	checkTimeout  = 2 * time.Second // with the default MaxAge, a transfer outlives its loan by five seconds at most
)

// verdicts asks CheckLoan, and remembers the answers for a short time.
type verdicts struct {
	config   Config
	cache    *lru.Cache[stubs.LoanID, verdict]
	asking   singleflight.Group
	invented *lru.Cache[gsi.DN, *rate.Limiter]
}

type verdict struct {
	stubs.CheckLoanResponse
	asked time.Time
}

func newVerdicts(config Config) *verdicts {
	cache, _ := lru.New[stubs.LoanID, verdict](cachedVerdicts) // fails only for a size below 1
	invented, _ := lru.New[gsi.DN, *rate.Limiter](cachedVerdicts)
	return &verdicts{config: config, cache: cache, invented: invented}
}

// confirm refuses a lent chain unless the ledger has that very loan, and it is in force. Anyone can put a mark in a
// proxy of her own, so nothing in the mark is believed until it matches.
func (v *verdicts) confirm(ctx context.Context, id *gsi.Identity) *refusal {
	if allowance, known := v.invented.Get(id.User); known && allowance.TokensAt(v.config.Now()) < 1 {
		return refuse(http.StatusTooManyRequests, "too many proxies of %s have falsely claimed to be loans; try again later", id.User)
	}
	answer, err := v.get(ctx, stubs.LoanID(id.Loan.ID))
	if err != nil {
		return refuse(http.StatusServiceUnavailable, "the loan cannot be checked with gridshare just now, so it is refused; try again shortly")
	}
	holdsKey := slices.ContainsFunc(id.Chain, func(certificate *x509.Certificate) bool {
		sum := sha256.Sum256(certificate.RawSubjectPublicKeyInfo)
		return hex.EncodeToString(sum[:]) == answer.KeyFingerprint
	})
	switch {
	case !holdsKey || answer.Lender != id.User || answer.Borrower != id.Loan.Borrower || answer.Resource != id.Loan.Resource:
		v.charge(id.User)
		return refuse(http.StatusForbidden, "this proxy is no loan of the gridshare service that this resource honours")
	case !answer.Valid:
		return refuse(http.StatusForbidden, "the loan is no longer in force: %s", answer.Reason)
	}
	return nil
}

// charge counts a forged loan mark against the user who signed it. Concurrent requests can overdraw her allowance.
func (v *verdicts) charge(user gsi.DN) {
	allowance := rate.NewLimiter(1, inventedBurst)
	if earlier, known, _ := v.invented.PeekOrAdd(user, allowance); known {
		allowance = earlier
	}
	allowance.ReserveN(v.config.Now(), 1)
}

// get returns the zero answer for a loan that gridshare does not know.
func (v *verdicts) get(ctx context.Context, id stubs.LoanID) (stubs.CheckLoanResponse, error) {
	now := v.config.Now()
	if known, ok := v.cache.Get(id); ok && now.Sub(known.asked).Abs() < v.config.MaxAge {
		return known.CheckLoanResponse, nil
	}
	// Requests share the call, so it must not end with the one that began it.
	answer := v.asking.DoChan(string(id), func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTimeout)
		defer cancel()
		reply, err := v.config.Gridshare.CheckLoan(ctx, id)
		if fault, ok := errors.AsType[*stubs.Fault](err); ok && fault.Name == stubs.NotFoundFault {
			reply, err = &stubs.CheckLoanResponse{}, nil
		}
		if err != nil {
			return stubs.CheckLoanResponse{}, err
		}
		v.cache.Add(id, verdict{*reply, now})
		return *reply, nil
	})
	select {
	case result := <-answer:
		return result.Val.(stubs.CheckLoanResponse), result.Err
	case <-ctx.Done():
		return stubs.CheckLoanResponse{}, ctx.Err()
	}
}
