"""The calls that take labelled grids, check them, and run the core in double precision."""
