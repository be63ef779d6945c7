//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// TestNoRouteOrOperationHasGone finds the routes and services in a release's source, and asks both servers for them.
func TestNoRouteOrOperationHasGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		routes := load(t, release.dir).constants(regexp.MustCompile(`^(GET|POST|PUT|DELETE) /\S*$`))
		require.NotEmpty(t, routes)
		s := newGrid(t).newSite(t)
		s.serve(release)
		require.Equal(t, routes, s.answered(append(routes, "GET /never", "POST /never")), "the release's own answers")
		operations := operationsIn(t, s.saveWSDL(release))

		s.serve(today)
		assert.Empty(t, gone(routes, s.answered(routes)))
		assert.Empty(t, gone(operations, operationsIn(t, s.saveWSDL(release))))
	})
}

var wildcard = regexp.MustCompile(`\{\w+\}`)

// answered returns the routes that the console or the metrics listener knows. Nobody is signed in, so none has an effect.
func (s *site) answered(routes []string) []string {
	return slices.DeleteFunc(slices.Clone(routes), func(route string) bool {
		method, path, _ := strings.Cut(route, " ")
		path = wildcard.ReplaceAllString(strings.TrimSuffix(path, "{$}"), "019b76da-a800-7c3e-9f41-5d2e8a6b1c07")
		for _, origin := range []string{s.console, s.metrics} {
			status, _ := s.curl(s.bob.Files.Proxy, "-X", method, "-o", s.path("page"), "-w", "%{http_code}", origin+path)
			if !slices.Contains([]string{"000", "404", "405"}, status) {
				return false
			}
		}
		return true
	})
}

var serviceInContract = regexp.MustCompile(`derive:service="(\w+)"`)

// saveWSDL downloads the WSDL of each service that a release has, and returns the directory of the files, SERVICE.wsdl.
func (s *site) saveWSDL(release version) string {
	contracts, err := filepath.Glob(filepath.Join(release.dir, "wsdl", "*.wsdl"))
	require.NoError(s.t, err)
	dir := s.t.TempDir()
	for _, contract := range contracts {
		text, err := os.ReadFile(contract)
		require.NoError(s.t, err)
		for _, match := range serviceInContract.FindAllStringSubmatch(string(text), -1) {
			if match[1] == "NotificationConsumerService" {
				continue // subscribers offer this one
			}
			_, err := s.curl(s.bob.Files.Proxy, "-o", filepath.Join(dir, match[1]+".wsdl"), s.url+"/wsrf/services/"+match[1]+"?singleWsdl")
			require.NoError(s.t, err)
		}
	}
	return dir
}

// operationsIn lists the operations of every binding, each with its action.
func operationsIn(t *testing.T, dir string) (all []string) {
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, file := range files {
		wsdl := etree.NewDocument()
		require.NoError(t, wsdl.ReadFromFile(filepath.Join(dir, file.Name())))
		for _, soap := range wsdl.FindElements("definitions/binding/operation/operation") {
			operation := soap.Parent()
			all = append(all, strings.Join([]string{
				operation.Parent().SelectAttrValue("name", ""), operation.SelectAttrValue("name", ""), soap.SelectAttrValue("soapAction", ""),
			}, " "))
		}
	}
	require.NotEmpty(t, all)
	return all
}
