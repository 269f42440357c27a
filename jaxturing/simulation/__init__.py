"""Time stepping on a grid, and the runs that it produces."""
