"""Verifies certificates. A verdict rests on this package alone, which searches for nothing."""
