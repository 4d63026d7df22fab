"""Bounds, Lyapunov functions and persistence."""
