"""Stores one state as a finished run, from which another can start."""

from pathlib import Path

from skellam.arrays import Floats
from skellam.layout.distribute import Overview
from skellam.layout.maps import Maps
from skellam.results.folder import claimed
from skellam.running.evolve import evolve
from skellam.running.gauges import Gauges
from skellam.running.record import Record
from skellam.running.sameness import input_digests


def save_state(
    folder: Path, maps: Maps, overview: Overview, values: Floats, overwrite: bool = False
) -> None:
    """`values` has a row for each of the rank's nodes. The case must have an end. Collective."""
    case, nodes = maps.case, maps.nodes
    inputs = nodes.team.on_leader(lambda: input_digests(case, overview))
    with evolve(maps, "fem", values) as evolution, claimed(folder, nodes.team, overwrite):
        record = Record(folder, evolution, Gauges(case, nodes, overview), inputs)
        record.write_frame()
        record.write_checkpoint()
        record.write_summary("done")
