package admin

import (
	"maps"
	"path/filepath"
	"slices"

	"github.com/gridshare/gridshare/internal/peers/voms"
)

func (c *checker) vomses() {
	if c.config.VOMSes == "" {
		return
	}
	servers, err := voms.Load(c.config.VOMSes)
	if err != nil {
		c.fail("correct it, or the server will not start", "%v", err)
		return
	}
	unverifiable := slices.DeleteFunc(slices.Sorted(maps.Keys(servers)), func(vo string) bool {
		files, _ := filepath.Glob(filepath.Join(c.config.VOMSDir, vo, "*.lsc")) // a bad pattern matches nothing
		return len(files) > 0
	})
	c.each(Warning, unverifiable, "a VO has no .lsc file, so its attributes are not refreshed", "install VO/HOST.lsc in "+c.config.VOMSDir)
	c.ok("%s names the servers of %d VOs", c.config.VOMSes, len(servers))
}
