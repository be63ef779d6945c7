package console_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/testkit/mailtest"
)

func TestHomeSaysWhereMailGoesOrWhyNowhere(t *testing.T) {
	t.Parallel()
	s := newScene(t, mailtest.Start(t).Configure)
	assert.Contains(t, s.signIn(s.UserWithMail("Erin")).get("/").in("#mail").text(), "Mail goes to erin@example.org.")
	assert.Contains(t, s.signIn(s.User("Frank")).get("/").in("#mail").text(), "You get no mail")
}
