package access

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

func TestSiteModelGivesFigure1(t *testing.T) {
	gu1, gu2 := gsi.MustParseDN("/CN=GU1"), gsi.MustParseDN("/CN=GU2")
	vr1, vr2 := resource.MustParse("gsiftp://po1.example/vr1"), resource.MustParse("gsiftp://po2.example/vr2")
	model := NewSiteModel([]Site{
		{"PO1", staticUsers{gu1: {"pu1", "pu3"}}, map[string][]string{"PR1": {"pu1", "pu2"}, "PR2": {"pu3", "pu4"}}},
		{"PO2", staticUsers{gu2: {"pu5", "pu7", "pu9"}}, map[string][]string{"PR3": {"pu5", "pu6"}, "PR4": {"pu7", "pu8"}, "PR5": {"pu9", "pu10"}}},
	}, []SiteResource{
		{vr1, []PhysicalResource{{"PO1", "PR1"}, {"PO1", "PR2"}}},
		{vr2, []PhysicalResource{{"PO2", "PR3"}, {"PO2", "PR4"}, {"PO2", "PR5"}}},
	})

	type pair struct {
		user     gsi.DN
		resource resource.URL
	}
	var ga []pair
	for _, user := range []gsi.DN{gu1, gu2} {
		for _, r := range model.Resources() {
			if model.Native(user, r.URL).Granted {
				ga = append(ga, pair{user, r.URL})
			}
		}
	}
	assert.Equal(t, []pair{{gu1, vr1}, {gu2, vr2}}, ga)
}

func TestSiteModelNative(t *testing.T) {
	alice := gsi.MustParseDN("/CN=Alice")
	at := func(path string) resource.URL { return resource.MustParse("https://se.example" + path) }
	disk, tape, remote := PhysicalResource{"A", "disk"}, PhysicalResource{"A", "tape"}, PhysicalResource{"B", "disk"}
	nowhere := PhysicalResource{"C", "disk"}
	model := NewSiteModel([]Site{
		{"A", staticUsers{alice: {"guest", "alice"}}, map[string][]string{"disk": {"alice"}, "tape": {"operator"}}},
		{"B", staticUsers{}, map[string][]string{"disk": {"alice"}}},
	}, []SiteResource{
		{at("/data"), []PhysicalResource{disk}},
		{at("/data/archive"), []PhysicalResource{tape, disk}},
		{at("/data/closed"), nil},
		{at("/mirror"), []PhysicalResource{disk, remote}},
		{at("/lost"), []PhysicalResource{nowhere}},
	})
	for path, want := range map[string]NativeAccess{
		"/data":             {Listed: true, Resource: at("/data"), Granted: true},
		"/data/run/1":       {Listed: true, Resource: at("/data"), Granted: true},
		"/data/archive/old": {Listed: true, Resource: at("/data/archive"), Missing: []PhysicalResource{tape}},
		"/data/closed/x":    {Listed: true, Resource: at("/data/closed")},
		"/mirror":           {Listed: true, Resource: at("/mirror"), Missing: []PhysicalResource{remote}},
		"/lost":             {Listed: true, Resource: at("/lost"), Missing: []PhysicalResource{nowhere}},
		"/database":         {},
		"/":                 {},
	} {
		assert.Equal(t, want, model.Native(alice, at(path)), path)
	}
}

func TestSiteModelResourcesAreSortedCopies(t *testing.T) {
	a, b := resource.MustParse("https://a.example"), resource.MustParse("https://b.example")
	pr1, pr2 := PhysicalResource{"PO1", "PR1"}, PhysicalResource{"PO1", "PR2"}
	model := NewSiteModel(nil, []SiteResource{{b, []PhysicalResource{pr2}}, {a, nil}, {b, []PhysicalResource{pr1, pr1}}})
	model.Resources()[1].Needs[0] = pr2
	assert.Equal(t, []SiteResource{{a, nil}, {b, []PhysicalResource{pr1, pr2}}}, model.Resources())
	assert.Equal(t, "PO1/PR1", pr1.String())
}

func TestNilSiteModelListsNothing(t *testing.T) {
	var model *SiteModel
	assert.Empty(t, model.Resources())
	assert.Zero(t, model.Native(gsi.MustParseDN("/CN=Alice"), resource.MustParse("https://se.example")))
}
