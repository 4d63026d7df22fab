import pytest

import skellam


@pytest.fixture
def swept(tmp_path):
    """`swept(case, vary, analyze=...)` gives the rows of a sweep that draws nothing."""

    def sweep(case, vary, **options):
        case = skellam.load(case, **{"output.pictures": False})
        return skellam.sweep(case, vary, tmp_path, overwrite=True, quiet=True, **options).rows

    return sweep
