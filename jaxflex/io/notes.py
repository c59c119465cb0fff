"""What was assumed in reading a grid. It travels with the grid, and ends in the notes of a result."""

import xarray as xr

NOTES = "reading_notes"
"""The attribute that holds them, one to a line, so that the grid can still be saved as netCDF."""


def notes_of(grid: xr.DataArray) -> list[str]:
    """The notes that a grid carries."""
    return str(grid.attrs.get(NOTES, "")).splitlines()


def with_notes(grid: xr.DataArray, *notes: str) -> xr.DataArray:
    """The grid with these notes after its own."""
    return grid.assign_attrs({NOTES: "\n".join([*notes_of(grid), *notes])}) if notes else grid
