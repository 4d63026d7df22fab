"""Every real solution of a system of equations, by exact and interval arithmetic."""
