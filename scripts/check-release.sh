#!/usr/bin/env bash
# Tries both ways of getting the project, outside the checkout and without cgo: the binaries of a release archive, and
# a new Go module that fetches the last commit from this repository's git URL. Both fit the example study, and must
# agree. Further targets, or "all", are cross-built:
#
#   scripts/check-release.sh [all | OS/ARCH...]
set -euo pipefail

repo=$(cd "$(dirname "$0")/.." && pwd)
module=$(go -C "$repo" list -m)
version=v0.0.0-check host=$(go env GOHOSTOS)/$(go env GOHOSTARCH)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export CGO_ENABLED=0 DIST=$work

echo "== the release archive"
if [ "${1-}" = all ]; then
	"$repo/scripts/release.sh" $version
else
	"$repo/scripts/release.sh" $version "$host" "$@"
fi
sha256sum --check --quiet ./*.sha256
mkdir bin
tar -xzf "epicascade-$version-${host/\//-}.tar.gz" -C bin --strip-components=1
bin/cascade --version | grep -F $version
bin/trachoma --version | grep -F $version
bin/dismod --help | grep -F $version # its --version is that of dismod_at
bin/cascade example by-command
bin/cascade fit by-command

echo "== a new module"
bin/cascade example by-library
mkdir user
cat >user/main.go <<END
package main

import (
	"context"
	"log"

	"$module/cascade/csvdir"
)

func main() {
	if _, err := csvdir.Fit(context.Background(), "../by-library", csvdir.Options{}); err != nil {
		log.Fatal(err)
	}
}
END
export GOPRIVATE=${module%/*} GIT_ALLOW_PROTOCOL=file
export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=url.file://$work/origin.insteadOf GIT_CONFIG_VALUE_0=https://$module
git init -q --bare -b main origin
git -C "$repo" push -q "$work/origin" HEAD:refs/heads/main
go -C user mod init example.org/user
go -C user get "$module@$(git -C "$repo" rev-parse HEAD)"
go -C user run -mod=mod -trimpath .

for table in fit_predict.csv sam_predict.csv; do
	test -s by-command/$table
	cmp by-command/$table by-library/$table
done
echo "Both routes give the same predictions."
