"""Orbits, equilibria, local stability, dispersion and continuation."""
