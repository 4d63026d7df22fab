#!/bin/sh
# Makes a virtual environment in $1 from any Python 3.12 or later on this machine.
set -eu

missing() {
    echo "$1" >&2
    exit 1
}

suits() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

command -v "${CC:-cc}" >/dev/null 2>&1 ||
    missing "Skellam needs a C compiler: sudo apt install gcc (or: sudo dnf install gcc)"

if suits "$1/bin/python" && "$1/bin/python" -m pip --version >/dev/null 2>&1; then
    exit 0
fi

problem="Skellam needs Python 3.12 or later: sudo apt install python3.12-venv python3.12-dev (or: pyenv install 3.12), or name one with PYTHON=..."
for python in "${PYTHON:-python3}" python3.12 python3.13 python3.14 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python3 \
    "$HOME"/.local/share/uv/python/cpython-3.1[2-9]*/bin/python3 \
    "$HOME"/mini*/bin/python3 "$HOME"/anaconda*/bin/python3 /opt/*/bin/python3 \
    /usr/local/bin/python3 /usr/bin/python3; do
    suits "$python" || continue
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    if [ ! -f "$headers/Python.h" ]; then
        problem="Skellam needs Python's C headers: sudo apt install python$version-dev (or: sudo dnf install python$version-devel)"
    elif ! "$python" -c 'import ensurepip, venv' 2>/dev/null; then
        problem="Skellam needs Python's venv module: sudo apt install python$version-venv"
    else
        exec "$python" -m venv --clear "$1"
    fi
done
missing "$problem"
