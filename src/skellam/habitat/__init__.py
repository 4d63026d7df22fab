"""Meshes, outlines and maps, as plain arrays."""
