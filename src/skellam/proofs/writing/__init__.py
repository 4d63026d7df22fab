"""The sentences and formulas of a printed proof."""
