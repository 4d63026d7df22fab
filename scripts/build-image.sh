#!/bin/sh
# Builds containers/Containerfile as the image NAME, with no Docker engine and no image registry:
# the base is Debian 13 from this machine's own mirror. Run as root, through mk/clusters.mk.
# Usage: scripts/build-image.sh NAME [OPTIONS OF buildah build]
set -eu

name=$1 base=localhost/skellam-trixie
shift
if [ "$(id -u)" != 0 ]; then
    echo "Building without a container engine needs root; or see docs/clusters.md" >&2
    exit 1
fi
sh scripts/system-packages.sh buildah debian-archive-keyring debootstrap
scratch=$(mktemp -d -p /var/tmp)
trap 'rm -rf --one-file-system "$scratch"' EXIT

if ! buildah inspect --type image $base >/dev/null 2>&1; then
    # Where there is none, as on Ubuntu, debootstrap has a default.
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    container=$(buildah from scratch)
    debootstrap --variant=minbase trixie "$scratch/root" ${mirror:+"$mirror"} >"$scratch/log" ||
        { tail "$scratch/log" >&2; exit 1; }
    rm -f "$scratch"/root/var/cache/apt/archives/*.deb
    # An image that fails to build is thrown away, so dpkg need not wait for the disk.
    echo force-unsafe-io >"$scratch/root/etc/dpkg/dpkg.cfg.d/unsafe-io"
    buildah add --quiet "$container" "$scratch/root" /
    buildah commit --quiet --rm "$container" $base
fi

# pip's way to its index is lent to the build, and does not stay in the image.
settings=$(python3 -m pip config list 2>/dev/null || true)
setting() {
    for section in :env: install global; do
        echo "$settings" | sed -n "s/^$section\\.$1='\\(.*\\)'\$/\\1/p"
    done | head -n 1
}
echo "[global]" >"$scratch/pip.conf"
for key in index-url trusted-host proxy timeout; do
    [ -z "$(setting $key)" ] || echo "$key = $(setting $key)" >>"$scratch/pip.conf"
done
if [ -n "$(setting cert)" ]; then
    echo "cert = /run/pip.pem" >>"$scratch/pip.conf"
    set -- --volume "$(setting cert):/run/pip.pem:ro" "$@"
fi

earlier=$(buildah images --quiet "localhost/$name" 2>/dev/null || true)
buildah build --pull-never --tag "$name" --build-arg BASE=$base \
    --volume "$scratch/pip.conf:/etc/pip.conf:ro" "$@" --file containers/Containerfile .
[ -z "$earlier" ] || buildah rmi "$earlier" >/dev/null
