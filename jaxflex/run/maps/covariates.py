"""Grids of outside knowledge, in which the field's prior mean of log Te is linear."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxflex._errors import InputError
from jaxflex.prepare.aligning import on_nodes_of
from jaxflex.prepare.crust import read_field, select_field
from jaxflex.prepare.grids import Values, as_grid
from jaxflex.prepare.layout import Layout
from jaxflex.prepare.patch import checked_place
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.tiling import Tiling
from jaxflex.windows.tile import Tile

MAX_COVARIATES = 20


def _values(source: Any, name: str, survey: Survey, notes: list[str]) -> Values:
    """A grid's own numbers on the survey's nodes. Its unit may be any, and is left as it is."""
    label = f"the covariate {name}"
    if isinstance(source, str | os.PathLike):
        notes.append(f"read {label} from {os.fspath(source)}")
        source = read_field(source, name, as_stored=True)
    if isinstance(source, xr.Dataset):
        source = select_field(source, name)
    if isinstance(source, xr.DataArray):
        source = source.assign_attrs(units="", positive="up")
    return on_nodes_of(as_grid(source, label, notes)[0], survey.topography, survey.crs, label)


class Covariates(NamedTuple):
    """The covariates of a map, each less its mean over the tiles and divided by its standard deviation there.

    Attributes:
        scales: those standard deviations, by name.
        design: each tile's modes of a constant, and then of each covariate.
    """

    scales: dict[str, float]
    design: Float[np.ndarray, "tiles modes terms"]

    @classmethod
    def of(cls, sources: Mapping[str, Any] | None, tiling: Tiling, tile: Tile, notes: list[str]) -> "Covariates":
        sources = {} if sources is None else sources
        if not isinstance(sources, Mapping) or not all(isinstance(n, str) and n.isidentifier() for n in sources):
            raise InputError("covariates must give each grid a name of letters, digits and _, as {'age': grid}")
        if len(sources) > MAX_COVARIATES:
            raise InputError(f"a map takes up to {MAX_COVARIATES} covariates, not {len(sources)}")
        survey = tiling.survey
        design = np.zeros((len(tiling.centres), len(tile.fields.modes), 1 + len(sources)))
        design[:, 0, 0] = 1
        scales = {}
        for column, (name, source) in enumerate(sources.items(), 1):
            layout = Layout({name: _values(source, name, survey, notes)}, survey.topography, survey.crs, None, [])
            places = (checked_place(centre, tiling.size, None) for centre in tiling.centres)
            values = np.array([layout.patch(place).take(name, False) for place in places])
            known = values[np.isfinite(values)]
            if not known.size or np.ptp(known) <= 1e-9 * abs(known).max():
                raise InputError(f"the covariate {name} {'does not vary' if known.size else 'has no value'} in the map")
            if known.size < values.size:
                notes.append(f"gave the covariate {name} its mean in the {1 - known.size / values.size:.0%} it lacks")
            scales[name] = float(known.std())
            standard = np.where(np.isfinite(values), values - known.mean(), 0) / scales[name]
            design[..., column] = [tile.modes_of(each) for each in standard]
        return cls(scales, design)
