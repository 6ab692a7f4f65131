// Package version names the build, for --version, logs and manifests.
package version

import "runtime/debug"

const module = "github.com/epicascade/epicascade"

// release is set by the linker in a release build: -X github.com/epicascade/epicascade/internal/version.release=v1.2.3.
var release string

// String returns the release, else the version of the module that Go recorded in the program, else "devel".
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
