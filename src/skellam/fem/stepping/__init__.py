"""Steps the discretised system in time, with PETSc's TS."""
