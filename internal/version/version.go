// Package version names the release that is running.
package version

import "runtime/debug"

// release is set by the linker in a packaged build.
var release string

// String returns the release, or what the Go toolchain knows of the source that was built.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}
