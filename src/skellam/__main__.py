"""`python -m skellam` is the `skellam` command."""

import sys

from skellam.cli.main import command

sys.exit(command())
