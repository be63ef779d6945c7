package admin_test

import (
	"strings"
	"testing"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
)

func TestCheckTriesEachIssuer(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	sound, down, misspelt := bed.AddIssuer(), bed.AddIssuer(), bed.AddIssuer()
	down.Down.Store(true)
	bed.Config.Issuers[0].Audiences = []string{"https://wlcg.cern.ch/jwt/v1/any"}
	bed.Config.Issuers[2].URL = strings.TrimSuffix(misspelt.URL, "/")

	findings := admin.Check(t.Context(), bed.Config, "", bed.Clock.Now())
	requireFinding(t, findings, admin.OK, "issuers: "+sound.URL+" answers")
	requireFinding(t, findings, admin.Warning, "any service that gets such a token")
	requireFinding(t, findings, admin.Error, down.URL+": 503")
	requireFinding(t, findings, admin.Error, "did not match")
}
