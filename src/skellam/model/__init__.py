"""Expressions and equations as plain data."""
