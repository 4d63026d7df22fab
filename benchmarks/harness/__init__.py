"""Times Skellam's solver and its peers. `benchmarks/solver.py` is the way in."""
