"""Run by pvpython: prints what ParaView reads from each `fields.pvd`, as JSON."""

import json
import sys

from paraview import servermanager, simple


def arrays(data):
    nodes = range(data.GetNumberOfPoints())
    found = {name: [data.GetPointData().GetArray(name).GetValue(i) for i in nodes] for name in "uv"}
    return {"points": [data.GetPoint(i) for i in nodes], **found}


def read(path):
    reader = simple.OpenDataFile(path)
    probe = simple.ProbeLocation(Input=reader, ProbeType="Fixed Radius Point Source")
    probe.ProbeType.Center = [0.37, 0.81 * (reader.GetDataInformation().GetBounds()[3] > 0), 0]
    integral = simple.IntegrateVariables(Input=reader)
    for t in reader.TimestepValues:
        frame = {"t": t}
        for name, source in {"nodes": reader, "probe": probe, "integral": integral}.items():
            source.UpdatePipeline(t)
            frame[name] = arrays(servermanager.Fetch(source))
        yield frame | {"cells": reader.GetDataInformation().GetNumberOfCells()}


print(json.dumps([list(read(path)) for path in sys.argv[1:]]))
