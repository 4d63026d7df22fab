"""`python -m skellam` is the `skellam` command."""

import sys

from skellam.cli.main import main

sys.exit(main())
