# Building and testing need only Go and make. The other targets say what else they need.

# The race detector needs a C compiler; the product does not. It leaves out the insides of SQLite and of RSA's
# arithmetic, where it would spend most of its time. A package that instantiates a generic type of sync must stay watched:
# the linker may give its copy to everyone, and the detector then reports races that are none.
UNWATCHED := modernc.org/sqlite/lib crypto/internal/fips140/bigmod
RACE := -race $(foreach packages,$(UNWATCHED),-gcflags='$(packages)=-race=false -d=checkptr=0')
# Rarer garbage collection saves time in the linker and in the tests. More packages than cores fill the waits for the disk.
# -count=1 turns off the cache of results, for which go retraces every look at a file, and there are about a million.
GO_TEST := GOGC=400 go test -count=1 -vet=off -timeout 20m -p 4
# The tests' databases flush every commit, which is far cheaper in memory. A container's /dev/shm is often small, or runs no programs.
IN_MEMORY = $(shell [ "$$(df -Pk /dev/shm 2>/dev/null | awk 'NR == 2 { print ($$4 > 2000000) }')" = 1 ] && [ -w /dev/shm ] && \
	! grep -qs ' /dev/shm .*noexec' /proc/mounts && echo "-exec 'env TMPDIR=/dev/shm'")
export GRIDSHARE_STANDARDS ?= $(abspath $(wildcard ../shared/standards))
FUZZTIME ?= 1m
KILLS ?= 1000
PLATFORMS ?= linux/amd64 linux/arm64 darwin/arm64

.PHONY: build demo test test-race compile-race test-postgres interop crash bench fuzz lint check-generated check-release dist clean

build:
	CGO_ENABLED=0 go build -ldflags '-s -w' -o bin/gridshare ./cmd/gridshare

demo: build
	bin/gridshare demo

# Leaves out the tests that need PostgreSQL, OpenSSL, zeep or another slow outside tool.
# Linking is a quarter of the work, so the test programs stay in bin/tests, where Go links them again only when they are out
# of date. It names each after its directory, so one whose name another package has is tested apart.
KEPT := -ldflags '-s -w' -o bin/tests/
NAMESAKES := internal/peers/gridftp
test: export GRIDSHARE_TEST_TOOLS := quick
test:
	$(GO_TEST) $(IN_MEMORY) $(KEPT) $$(go list ./... | grep -v $(NAMESAKES:%=-e '/%$$'))
	$(GO_TEST) $(IN_MEMORY) $(NAMESAKES:%=./%)

# The same under the race detector, and with those tests. One that lacks its tool skips, unless CI=true.
# The property test makes one call at a time, so one run of it is enough here.
test-race:
	CGO_ENABLED=1 RAPID_CHECKS=1 $(GO_TEST) $(IN_MEMORY) $(RACE) ./...

# Fills the build cache for test-race, and runs nothing.
compile-race:
	CGO_ENABLED=1 GOGC=400 go list -export -test $(RACE) ./... >/dev/null

# The tests that run a container, again on a PostgreSQL cluster of their own. The property test makes two runs there.
test-postgres:
	RAPID_CHECKS=2 GRIDSHARE_TEST_DATABASE=postgres $(GO_TEST) $(IN_MEMORY) $(KEPT) \
		$$(go list -f '{{.ImportPath}} {{.TestImports}} {{.XTestImports}}' ./... | \
		awk '/ .*internal\/testkit\/testbed/ { print $$1 }')

# Real peers on loopback: GridFTP, XRootD, MyProxy, PostgreSQL, zeep, gSOAP, Chromium. .ci/packages lists them.
# Only the tests in files with the build tag run. They wait much for their peers, so more run at once than there are cores.
INTEROP_FILES = $(shell grep -rl --include='*_test.go' '^//go:build interop' .)
interop:
	@$(GO_TEST) -parallel 4 -tags interop $(sort $(dir $(INTEROP_FILES))) \
		-run "^($$(sed -nE 's/^func ((Test|Fuzz|Example)[^(]*).*/\1/p' $(INTEROP_FILES) | paste -sd '|' -))\$$"

# The crash test of make interop, with KILLS kills on each database. A kill takes about half a second.
crash:
	go test -vet=off -count=1 -timeout 0 -tags interop -v -run LostInACrash ./interop -kills $(KILLS)

bench:
	go test -tags bench -run '^$$' -bench . -benchtime 1x -timeout 60m ./bench

# Runs every fuzz target for FUZZTIME.
fuzz:
	@grep -rE --include='*_test.go' -o '^func Fuzz[A-Za-z0-9_]+' . | sort | while IFS=: read -r file target; do \
		echo "$$(dirname $$file) $${target#func }"; \
		go test -run '^$$' -fuzz "^$${target#func }\$$" -fuzztime $(FUZZTIME) "$$(dirname $$file)" || exit 1; \
	done

lint:
	go vet -tags interop,bench,compat ./...
	golangci-lint run

check-generated:
	go generate ./...
	@test -z "$$(git status --porcelain pkg/stubs)" || { echo 'pkg/stubs is stale: run go generate ./... and commit'; exit 1; }

# Builds each commit in compat/releases.txt, and checks that its clients and its data work with today's tree.
# It needs the git history, and the tools of make interop.
check-release:
	go test -vet=off -count=1 -parallel 4 -tags compat ./compat

# Static binaries and Debian packages. It needs dpkg-deb.
dist:
	rm -rf dist
	GOFLAGS="$$(go env GOFLAGS) -trimpath" deploy/mkdist dist $(PLATFORMS)

clean:
	rm -rf bin dist
