package gridrig

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A VO signs attributes with voms-proxy-fake. Its host is only a name: nothing calls it.
type VO struct {
	Name, Host string
	Signer     *gsi.Credential
	LSC        string // the path of its file in the rig's VOMSDir
}

// VO founds a VO and lists its signer in VOMSDir.
func (r *Rig) VO(t testing.TB, name string) VO {
	t.Helper()
	vo := VO{Name: name, Host: "voms." + name + ".example"}
	subject := gsi.MustParseDN("/DC=org/DC=example/OU=Services/CN=" + vo.Host)
	vo.Signer = r.issue(t, subject)
	vo.LSC = filepath.Join(r.VOMSDir, name, vo.Host+".lsc")
	require.NoError(t, os.MkdirAll(filepath.Dir(vo.LSC), 0o755))
	writeLines(t, vo.LSC, subject.String(), r.CA.Subject.String())
	return vo
}

// Forger returns a VO whose attributes carry the true signer's certificate, but are signed with another key.
func (vo VO) Forger() VO {
	vo.Signer = &gsi.Credential{Chain: vo.Signer.Chain, Key: toypki.Key()}
	return vo
}

// Proxy returns the user with a 12-hour proxy that carries the FQANs for as long. Further arguments go to
// voms-proxy-fake: "-pastac", "3:00", "-vomslife", "1" gives attributes that expired two hours ago.
// In VOMS 2.1.0-rc3 its -target and -voinfo options crash.
func (vo VO) Proxy(t testing.TB, u *User, fqans []string, args ...string) *User {
	t.Helper()
	signer, err := u.rig.CA.WriteHost(u.rig.newDir(t, "voms"), vo.Signer)
	require.NoError(t, err)
	all := []string{
		"-path-length", "-1", // as voms-proxy-init; the default here is 1
		"-voms", vo.Name, "-uri", vo.Host + ":15000", "-hostcert", signer.Cert, "-hostkey", signer.Key,
	}
	for _, fqan := range fqans {
		all = append(all, "-fqan", fqan)
	}
	return u.makeProxy(t, "voms-proxy-fake", append(all, args...))
}
