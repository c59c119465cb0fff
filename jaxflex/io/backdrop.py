"""The relief behind a map, kept as text in one of its attributes, so that any figure of it has a true coast.

A variable would need dimensions of its own, and every table or raster of the map would have to leave it out.
"""

import base64
import json
import zlib

import numpy as np
import xarray as xr

from jaxflex._errors import InputError

MAX_NODES = 400
"""The maximum number of nodes along each axis."""
COAST_STEP = 2.0
"""Heights are kept as one byte each. Steps of this many m keep the shore, and the rest packs to almost nothing."""


def packed(heights: xr.DataArray, step: float) -> str:
    """A grid in its own coordinates, thinned, with heights in steps of so many m."""
    thinned = heights[tuple(slice(None, None, -(-size // MAX_NODES)) for size in heights.shape)]
    steps = np.clip(np.round(thinned.values / step), -127, 127)
    data = zlib.compress(np.where(np.isnan(steps), -128, steps).astype(np.int8).tobytes())
    axes = [[float(thinned[dim][0]), float(thinned[dim][-1]), thinned.sizes[dim]] for dim in thinned.dims]
    return json.dumps({"axes": axes, "step": step, "heights": base64.b64encode(data).decode()})


def unpacked(text: str, like: xr.DataArray) -> xr.DataArray:
    """The grid again, with the names and units of the axes of a map's layer."""
    try:
        record = json.loads(text)
        axes = [np.linspace(first, last, min(count, MAX_NODES)) for first, last, count in record["axes"]]
        data = zlib.decompressobj().decompress(base64.b64decode(record["heights"]), MAX_NODES**2)
        steps = np.frombuffer(data, np.int8).reshape([axis.size for axis in axes])
        heights = np.where(steps == -128, np.nan, steps * float(record["step"]))
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise InputError("the map's attribute 'backdrop' is damaged: delete it, or pass topography") from error
    coordinates = {dim: (dim, axis, like[dim].attrs) for dim, axis in zip(like.dims, axes, strict=True)}
    return xr.DataArray(heights, coordinates, like.dims)
