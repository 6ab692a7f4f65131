#!/usr/bin/env bash
# Builds the release archives and their checksums, in dist/ or in $DIST:
#
#   scripts/release.sh VERSION [OS/ARCH...]
#
# Needs Go, git and GNU tar. The same commit and Go version give the same bytes.
set -euo pipefail

version=${1-}
if [[ ! $version =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$ ]]; then
	echo "usage: $0 VERSION [OS/ARCH...], with a version such as v1.2.3" >&2
	exit 2
fi
shift
[ $# != 0 ] || set -- {linux,darwin,windows}/{amd64,arm64}

dist=$(realpath -m "${DIST:-$(dirname "$0")/../dist}")
cd "$(dirname "$0")/.."
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$dist"
export CGO_ENABLED=0

# The binaries hold Go's library and other modules, whose licences ask that their notices go along.
notices() {
	{
		echo "Go $(go env GOROOT)"
		go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... | LC_ALL=C sort -u
	} | while read -r module dir; do
		for file in "$dir"/{LICEN[CS]E,UNLICENSE,COPYING,NOTICE}*; do
			[ ! -f "$file" ] || printf '==== %s: %s\n\n%s\n\n' "$module" "${file##*/}" "$(cat "$file")"
		done
	done
}

for target; do
	export GOOS=${target%/*} GOARCH=${target#*/}
	name=epicascade-$version-$GOOS-$GOARCH
	mkdir "$stage/$name"
	go build -trimpath -ldflags "-s -w -X $(go list -m)/internal/version.release=$version" -o "$stage/$name/" ./cmd/...
	git ls-files -z README.md LICENSE docs | xargs -0 cp --parents -t "$stage/$name"
	notices >"$stage/$name/NOTICES.txt"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX \
		--mtime="@$(git log -1 --format=%ct)" -cf - "$name" | gzip -n >"$dist/$name.tar.gz"
	rm -r "${stage:?}/$name"
	echo "$dist/$name.tar.gz"
done
cd "$dist"
sha256sum "epicascade-$version"-*.tar.gz >"epicascade-$version.sha256"
