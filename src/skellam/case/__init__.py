"""Reads and checks a case file."""
