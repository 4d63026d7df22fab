"""Solutions of random models obey every box, limit, basin and persistence that is claimed."""

import pytest


@pytest.mark.parametrize(
    ("family", "count", "expected"),
    [
        ("community", 12, {"global", "unbounded", "extinct"}),
        ("founders", 8, {"global", "bistable", "extinct"}),
        ("predation", 16, {"global", "cycle", "persistent", "extinct"}),
        ("rotation", 8, {"persistent", "extinct"}),
        ("centre", 6, {"global", "unbounded", "extinct"}),
        ("chain", 4, {"global"}),
        ("curved", 10, {"global", "persistent", "extinct"}),
    ],
)
def test_solutions_keep_every_promise(random_model, family, count, expected):
    seen = set()
    for seed in range(count):
        result = random_model(family, seed)
        proofs = result.proofs
        basins = sum(each.basin is not None for each in proofs.equilibria)
        persistent = proofs.persistent.verdict == "proved"
        kinds = {
            "global": "proved" in result.verdicts,
            "bistable": basins > 1,
            "cycle": persistent and not basins and set(result.verdicts) == {"disproved"},
            "unbounded": proofs.bounded.verdict == "disproved",
            "persistent": persistent,
            "extinct": proofs.persistent.verdict == "disproved",
        }
        seen |= {kind for kind, holds in kinds.items() if holds}
    assert seen >= expected
