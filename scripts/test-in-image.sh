#!/bin/sh
# Runs this tree's tests on the Skellam in an image that was built with the extra dev.
# Usage: scripts/test-in-image.sh IMAGE [OPTIONS OF pytest]
set -eu

container=$(buildah from --pull-never "$1")
shift
trap 'buildah rm "$container" >/dev/null' EXIT
# Some tests start more ranks than there are cores, which Open MPI must be told to allow.
buildah run --volume "$PWD:/source:ro" --workingdir /source \
    --env PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    --env PRTE_MCA_hwloc_default_binding_policy=none \
    --env OMPI_MCA_btl=self,sm \
    --env HYPOTHESIS_STORAGE_DIRECTORY=/tmp/hypothesis \
    "$container" -- sh -ec 'skellam doctor; exec python -m pytest -p no:cacheprovider "$@"' sh "$@"
