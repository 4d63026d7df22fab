"""Follows equilibria and cycles as one parameter changes."""
