// Package compat checks that today's tree keeps the promises of each release in releases.txt. It holds only tests,
// which `make check-release` runs.
package compat
