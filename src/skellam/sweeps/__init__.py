"""The parts of a sweep: its grid, the outcome at each point, and the record of them."""
