#!/bin/sh
# Gives FOLDER/pvpython: the system's ParaView if there is one, or else Debian's, unpacked there.
# Installing it would put Open MPI's mpirun on the path, which cannot start Skellam's ranks.
set -eu

mkdir -p "$1"
folder=$(cd "$1" && pwd)
if found=$(command -v pvpython); then
    ln -sf "$found" "$folder/pvpython"
    exit 0
fi
if ! command -v apt-get >/dev/null 2>&1; then
    echo "Install ParaView, and put its pvpython on the path." >&2
    exit 1
fi
sudo=sudo
[ "$(id -u)" != 0 ] || sudo=""
$sudo apt-get update -qq
mkdir -p "$folder/debs/partial"
apt-get install -y -qq --no-install-recommends --download-only -o Debug::NoLocking=true \
    -o APT::Sandbox::User="$(id -un)" -o Dir::Cache::archives="$folder/debs" python3-paraview
for package in "$folder"/debs/*.deb; do
    dpkg-deb -x "$package" "$folder"
done
rm -r "$folder/debs"

libraries="$folder/usr/lib/$(uname -m)-linux-gnu"
cat >"$folder/pvpython" <<END
#!/bin/sh
export LD_LIBRARY_PATH="$libraries:$libraries/openblas-pthread:$folder/usr/lib:$folder/usr/lib/libpsm1"
export PYTHONPATH="$folder/usr/lib/python3/dist-packages" PATH=/usr/bin:/bin
exec "$folder/usr/bin/pvpython" --no-mpi "\$@"
END
chmod +x "$folder/pvpython"
