"""The weak form, its operators and its time steppers: all use of DOLFINx, UFL and PETSc."""
