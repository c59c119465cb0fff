"""Positions as they are typed, and the same in the coordinates of a grid."""

import re
from typing import TYPE_CHECKING, NamedTuple

import click

from jaxflex.cli import values

if TYPE_CHECKING:
    import xarray as xr

DEGREES = re.compile(r"([-+]?[\d.]+)\s*(?:(?:deg|°)\s*([nsew])?|([nsew]))", re.IGNORECASE)
OWN, METRES, ANGLES = "plain numbers", "lengths", "degrees"


class Typed(NamedTuple):
    """Some coordinates that all have one kind of unit. For a centre they are (x, y), for a region (W, E, S, N)."""

    numbers: tuple[float, ...]
    unit: str


def _coordinate(text: str, sides: str) -> tuple[float, str]:
    if match := DEGREES.fullmatch(text.strip()):
        side = (match[2] or match[3] or sides[1]).lower()
        if side not in sides:
            raise click.BadParameter(f"{text!r} stands where a {'longitude' if sides == 'we' else 'latitude'} should")
        return values.number(match[1]) * (-1 if side == sides[0] else 1), ANGLES
    return (values.length(text), METRES) if text.strip().lower().endswith("m") else (values.number(text), OWN)


def _typed(text: str, form: str) -> Typed:
    parts = text.split("/")
    if len(parts) != len(form.split("/")):
        raise click.BadParameter(f"{text!r} is not of the form {form}")
    found = [_coordinate(part, "we" if index < len(parts) / 2 else "sn") for index, part in enumerate(parts)]
    units = {unit for number, unit in found if number or unit != OWN}  # Zero needs no unit.
    if len(units) > 1:
        raise click.BadParameter(f"{text!r} mixes {' and '.join(sorted(units))}")
    return Typed(tuple(number for number, _ in found), units.pop() if units else OWN)


def center(text: str) -> Typed:
    """X/Y."""
    return _typed(text, "X/Y")


def region(text: str) -> Typed:
    """W/E/S/N."""
    return _typed(text, "W/E/S/N")


def in_degrees(typed: Typed) -> tuple[float, ...]:
    if typed.unit == METRES:
        raise click.UsageError("positions here are longitudes and latitudes, not lengths")
    return typed.numbers


def on_grid(typed: Typed, grid: "xr.DataArray") -> tuple[float, ...]:
    """The position in the grid's own coordinates. A region in degrees becomes the box that encloses it."""
    import numpy as np

    from jaxflex.io.crs import parse_crs
    from jaxflex.io.units import metres_per
    from jaxflex.prepare.ground import Projection, globe_of

    if "lon" in grid.dims:
        return in_degrees(typed)
    metres = metres_per(grid["x"].attrs.get("units", "m"), "x")
    if typed.unit == METRES:
        return tuple(number / metres for number in typed.numbers)
    xs, ys = np.reshape(typed.numbers, (2, -1))
    system = parse_crs(grid.attrs["crs"]) if grid.attrs.get("crs") else None
    if system is None or not system.is_projected:
        if typed.unit == ANGLES:
            raise click.UsageError("the grid states no coordinate system, so give positions in its own coordinates")
        return typed.numbers

    def is_inside(x: "np.ndarray", y: "np.ndarray") -> bool:
        return all(grid[axis].min() <= places.mean() <= grid[axis].max() for axis, places in (("x", x), ("y", y)))

    if typed.unit == OWN and (is_inside(xs, ys) or abs(xs).max() > 360 or abs(ys).max() > 90):
        return typed.numbers
    longitudes = np.linspace(xs[0], xs[-1] + 360 * (xs[-1] < xs[0]), 33)
    projection = Projection(system, globe_of(grid.attrs["crs"]))
    y, x = np.divide(projection.on_map(*np.meshgrid(longitudes, np.linspace(ys[0], ys[-1], 33))), metres)
    if typed.unit == OWN:
        if not is_inside(x, y):
            return typed.numbers
        click.echo("Those numbers lie in the grid only as longitude and latitude, so they are taken as such.", err=True)
    if not np.isfinite(x + y).all():
        raise click.UsageError("that place lies beyond what the grid's projection can show")
    ends = [float(end) for end in (x.min(), x.max(), y.min(), y.max())]
    return tuple(ends[::2] if xs.size == 1 else ends)
