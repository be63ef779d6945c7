version: "2"
run:
  build-tags: [interop, bench, compat]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - rowserrcheck
    - sqlclosecheck
    - testifylint
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    # A request flows one way: door, use case, then access and store. The longest matching prefix decides.
    depguard:
      rules:
        # A door reaches stored state only through a use case or auth.
        doors:
          list-mode: lax
          files: ["**/internal/services/**", "**/internal/gateway/**", "**/internal/console/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/store
            - pkg: github.com/gridshare/gridshare/internal/proxystore
            - pkg: database/sql
        # Only the wiring imports a door, so no door imports another, and nothing beneath calls back up.
        one-way:
          list-mode: lax
          files: ["**/internal/**", "!**/internal/container/**", "!**/internal/testkit/**", "!**/internal/gateway/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/services
            - pkg: github.com/gridshare/gridshare/internal/gateway
            - pkg: github.com/gridshare/gridshare/internal/console
        # The gateway has packages of its own, so it is left out of the rule above.
        gateway:
          list-mode: lax
          files: ["**/internal/gateway/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/services
            - pkg: github.com/gridshare/gridshare/internal/console
        # Only the doors and the wiring decide where a request waits.
        edge:
          list-mode: lax
          files: ["**/internal/**", "!**/internal/container/**", "!**/internal/testkit/**", "!**/internal/services/**", "!**/internal/gateway/**", "!**/internal/console/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/edge
        # The server knows nothing of what configures and starts it.
        wiring:
          list-mode: lax
          files: ["**/internal/**", "!**/internal/container/**", "!**/internal/cli/**", "!**/internal/admin/**", "!**/internal/demo/**", "!**/internal/tools/**", "!**/internal/testkit/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/container
            - pkg: github.com/gridshare/gridshare/internal/cli
            - pkg: github.com/gridshare/gridshare/internal/admin
            - pkg: github.com/gridshare/gridshare/internal/demo
        # The rules are pure functions. access/sites loads the site model from files, and so is left out.
        access:
          list-mode: lax
          files: ["**/internal/access/**", "!**/internal/access/sites/**", "!$test"]
          allow:
            - github.com/gridshare/gridshare/internal/access/condition
            - github.com/gridshare/gridshare/internal/duration
            - github.com/gridshare/gridshare/internal/egress
            - github.com/gridshare/gridshare/internal/refusal
            - github.com/gridshare/gridshare/internal/shell
          deny:
            - pkg: github.com/gridshare/gridshare/internal/
            - pkg: github.com/gridshare/gridshare/pkg/stubs
            - pkg: github.com/gridshare/gridshare/pkg/client
            - pkg: context
            - pkg: database/sql
            - pkg: log
            - pkg: net/http
            - pkg: os
        # The store knows no wire type and no use case.
        store:
          list-mode: lax
          files: ["**/internal/store/**", "!$test"]
          allow:
            - github.com/gridshare/gridshare/internal/access
            - github.com/gridshare/gridshare/internal/address
            - github.com/gridshare/gridshare/internal/durable
            - github.com/gridshare/gridshare/internal/duration
            - github.com/gridshare/gridshare/internal/egress
            - github.com/gridshare/gridshare/internal/refusal
          deny:
            - pkg: github.com/gridshare/gridshare/internal/
            - pkg: github.com/gridshare/gridshare/pkg/stubs
            - pkg: github.com/gridshare/gridshare/pkg/client
            - pkg: github.com/gridshare/gridshare/wsdl
        # Protocols, clients of other servers, and the limits on what comes in and goes out know nothing of groups.
        protocols:
          list-mode: lax
          files: ["**/internal/ws/**", "**/internal/peers/**", "**/internal/edge/**", "**/internal/egress/**", "!$test"]
          allow:
            - github.com/gridshare/gridshare/internal/duration
            - github.com/gridshare/gridshare/internal/egress
            - github.com/gridshare/gridshare/internal/peers/
            - github.com/gridshare/gridshare/internal/queue
            - github.com/gridshare/gridshare/internal/refusal
            - github.com/gridshare/gridshare/internal/textfile
            - github.com/gridshare/gridshare/internal/version
            - github.com/gridshare/gridshare/internal/ws/
          deny:
            - pkg: github.com/gridshare/gridshare/internal/
            - pkg: github.com/gridshare/gridshare/pkg/client
        # The SDK takes only protocols and small helpers from internal.
        sdk:
          list-mode: lax
          files: ["**/pkg/client/**", "**/pkg/gsi/**", "**/pkg/guard/**", "**/pkg/resource/**", "**/pkg/stubs/**", "!$test"]
          allow:
            - github.com/gridshare/gridshare/internal/durable
            - github.com/gridshare/gridshare/internal/duration
            - github.com/gridshare/gridshare/internal/namehash
            - github.com/gridshare/gridshare/internal/pkcs12
            - github.com/gridshare/gridshare/internal/textfile
            - github.com/gridshare/gridshare/internal/webproxy
            - github.com/gridshare/gridshare/internal/webtrust
            - github.com/gridshare/gridshare/internal/ws/
          deny:
            - pkg: github.com/gridshare/gridshare/internal/
        # Only tests import testkit.
        testkit:
          list-mode: lax
          files: ["$all", "!**/internal/testkit/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/testkit
            - pkg: testing
            - pkg: net/http/httptest
        # Tools are run at build time, and never imported.
        tools:
          list-mode: lax
          files: ["$all", "!**/internal/tools/**", "!$test"]
          deny:
            - pkg: github.com/gridshare/gridshare/internal/tools
    errcheck:
      exclude-functions: [github.com/gridshare/gridshare/internal/testkit/testbed.Refused]
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/gridshare/gridshare]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
