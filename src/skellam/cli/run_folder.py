"""The `DIR` argument of the commands that draw a run."""

from skellam.parallel import Team
from skellam.results.run import Run, open_run


def open_on_all_ranks(folder: str) -> tuple[Team, Run]:
    """The first rank can then work alone, even on the modes of a mesh. Collective."""
    team = Team()
    with team.together():
        run = open_run(folder)
        case = run.case
    if team.size > 1:
        from skellam.analyses.habitat import prepare_ranks

        prepare_ranks(case, team)
    return team, run
