"""The checks of `skellam doctor`. Whatever may crash or hang is tried in a process of its own."""
