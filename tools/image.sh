#!/usr/bin/env bash
# The container image, with buildah alone: no daemon, and no need for overlay mounts or namespaces.
#
#   tools/image.sh build   Build it, run the two-area study in it on a whole platform, print its size.
#                          BUILD_OPTIONS go to `buildah build`, such as --volume for a local index.
#   tools/image.sh base    Make a stand-in for the Dockerfile's base from Debian 12's packages.
#                          BASE_FILES are copied into it, such as pip's settings and certificates.
set -euo pipefail
cd "$(dirname "$0")/.."
export STORAGE_DRIVER="${STORAGE_DRIVER:-vfs}" BUILDAH_ISOLATION="${BUILDAH_ISOLATION:-chroot}"

container=""
trap '[[ -z $container ]] || buildah rm "$container" >/dev/null' EXIT

megabytes() { buildah run --user 0 "$container" du -smx "$1" | cut -f1; }

base() {
  local root file
  container=$(buildah from scratch)
  root=$(buildah mount "$container")
  mmdebstrap --variant=minbase --include=python3-venv,python-is-python3,ca-certificates \
    --dpkgopt='path-exclude=/usr/share/'{doc,man,locale}'/*' bookworm - | tar -x -C "$root"
  for file in ${BASE_FILES:-}; do cp --recursive --dereference --parents "$file" "$root"; done
  buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
  buildah commit "$container" "docker.io/library/$(awk '/^FROM/ { print $2; exit }' Dockerfile)"
}

build() {
  local output
  # shellcheck disable=SC2086
  buildah build ${BUILD_OPTIONS:-} --tag gridward .
  container=$(buildah from --pull-never gridward)
  output=$(buildah run "$container" sh -ec '
    gridward example two-area
    gridward up --port 0 -- gridward study two-area/study.yaml --report report.html
    grep -q "Not secure" report.html
    cat .local/share/gridward/logs/*.log | grep "Compiling solvers" || true' 2>&1 | tee /dev/stderr)
  if [[ $output == *"Compiling solvers"* ]]; then
    echo "The image does not use the kernels that were compiled into it." >&2
    exit 1
  fi
  echo "The image holds $(megabytes /) MB, of which $(megabytes /opt/gridward) MB are in /opt/gridward."
}

case "${1:-}" in
  base | build) "$1" ;;
  *) echo "Usage: $0 build|base" >&2; exit 2 ;;
esac
