"""Two grids, prepared once, from which any number of windows are cut."""

from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, choose
from jaxflex.io.axes import step
from jaxflex.io.standard import is_geographic, source_scale
from jaxflex.physics.model import KINDS
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare import plausibility, reduction
from jaxflex.prepare.aligning import align, resolved_wavelength, shared_crs, with_nodes
from jaxflex.prepare.constants import ice_field, number_or_field, window_mean
from jaxflex.prepare.geographic import Globe
from jaxflex.prepare.grids import Values, as_grid, as_lengths, axes_of, check_units, check_values, give_notice
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import INNER, Patch, check_size, checked_place
from jaxflex.prepare.projected import Plane

GRAVITY_KINDS = (*KINDS, "observed")


class Survey:
    """Topography and gravity on common nodes, with all that is needed to make a window of them ready to fit.

    The inputs are never changed, and nor is a survey once it is made, so threads may share it.

    Args:
        topography: m. An array indexed `[y, x]`, a DataArray, a Dataset with one grid, or a path.
        gravity: likewise, in mGal, or in m for `"moho-relief"`.
        options: what they hold, and what is known of the ground.

    Attributes:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes. Normal gravity is removed here, and the pull of the relief in each window.
        gravity_kind: the kind that windows hold.
        geographic: whether the nodes are longitudes and latitudes.
        crs: their coordinate system, if a grid states it.
        scale: (y, x) metres per unit of the topography's own coordinates; (1, 1) if they are geographic.
        notes: the steps that all windows share.
    """

    def __init__(self, topography: Any, gravity: Any, options: SurveyOptions) -> None:
        self.options = options
        choose("gravity_kind", options.gravity_kind, GRAVITY_KINDS)
        if not isinstance(options.plate, Plate):
            raise InputError(f"plate must be a jaxflex.Plate, not {type(options.plate).__name__}")
        if not isinstance(options.ocean, bool | np.bool_):
            raise InputError(f"ocean must be True or False, not {options.ocean!r}")
        notes: list[str] = []
        first, second = _read(topography, gravity, options.gravity_kind, options.spacing, notes)
        self.geographic, self.crs = is_geographic(first), shared_crs(first, second)
        self.scale = (1.0, 1.0) if self.geographic else source_scale(first)

        second = _with_height(second, options.observation_height, options.gravity_kind, notes)
        if options.gravity_kind == "observed":
            second = reduction.without_normal_gravity(second, second["height"].values, self.crs)
            notes.append("subtracted the normal gravity of WGS84 at the observation height")
        self.topography, self.gravity, resampled = align(first, second, notes)
        self._resolved = resolved_wavelength(self.topography) if resampled or self.geographic else 0.0
        if self._resolved:
            notes.append(f"the resampled grids resolve wavelengths down to {self._resolved / 1e3:.4g} km")

        fields = {"topography": self.topography.values, "gravity": self.gravity.values}
        self._constants = dict(vars(options.plate))
        self._height = 0.0
        if (height := self.gravity.coords.get("height")) is not None:
            if height.ndim:
                fields["height"] = height.values
            else:
                self._height = float(height)
        for name, source in (("moho_depth", options.moho_depth), ("crust_density", options.crust_density)):
            if source is not None:
                value = number_or_field(source, name, self.topography, self.crs, notes)
                if isinstance(value, np.ndarray):
                    fields[name] = value
                else:
                    self._constants[name] = value
        if options.ice_thickness is not None:
            fields["ice_thickness"] = ice_field(options.ice_thickness, self.topography, self.crs, notes)
            notes.append(f"counted ice of {reduction.ICE:g} kg/m^3 as the rock of the same weight")
        if not {"moho_depth", "crust_density"} & fields.keys():
            Plate(**self._constants)  # Impossible numbers are refused now, not in every window.

        self.field_names, self.ocean, self._given_kind = frozenset(fields), bool(options.ocean), options.gravity_kind
        self._default_moho = options.moho_depth is None and options.plate.moho_depth == DEFAULT_PLATE.moho_depth
        self._covered = self.ocean or options.ice_thickness is not None
        self.reduces = options.gravity_kind == "observed" or (options.gravity_kind == "free-air" and self._covered)
        self.gravity_kind = "bouguer" if self.reduces else options.gravity_kind
        if self.reduces:
            notes.append("made a Bouguer anomaly by subtracting the pull of the relief, from Parker's series")
        self.layout = self._lay_out(fields, options.spacing)

        self._real = False
        if options.gravity_kind != "moho-relief":
            heights, anomalies = plausibility.sample(fields["topography"], fields["gravity"])
            self._real = plausibility.has_datum(heights)
            for doubt in plausibility.unit_doubts(heights, anomalies, options.gravity_kind):
                give_notice(doubt, notes)
        equivalent = "equivalent" in str(first.attrs.get("long_name", "")).lower()
        self._dry = not (options.ocean or equivalent or options.plate.water_density or options.plate.water_depth)
        self.notes = tuple(notes)

    def geometry(self, window: Any) -> tuple[tuple[int, int], tuple[float, float]]:
        """The shape and the (dy, dx) in m of every window of this size."""
        shape = self.layout.shape(window)
        check_size(shape)
        return shape, self.layout.spacing

    def holds(self, center: Any, window: Any) -> bool:
        """Whether the window stays inside the grids. It may still have gaps."""
        place = checked_place(center, window, None)
        self.layout.shape(window)
        try:
            self.layout.locate(place)
        except InputError:
            return False
        return True

    def cut(self, center: Any = None, window: Any = None, region: Any = None) -> Pair:
        """One window, or the whole of the grids.

        Args:
            center: (x, y) in the topography's own coordinates; (longitude, latitude) if those are geographic.
            window: its size in m, one number or (height, width).
            region: (west, east, south, north), instead of a centre and a size.

        Raises:
            InputError: if the window leaves the grids, or holds nothing that can be fitted.
        """
        patch = self.layout.patch(checked_place(center, window, region))
        notes = [*self.notes, *patch.notes]
        wide = patch.take("topography", self.reduces)
        surface, gravity = wide[INNER].copy() if self.reduces else wide, patch.take("gravity", False)
        check_values(surface, "topography")
        check_values(gravity, "gravity")
        if (np.isnan(surface) | np.isnan(gravity)).all():
            raise InputError("no cell has both topography and gravity: wherever one has a value the other is NaN")
        self._doubt(surface, gravity, notes)
        proportional = plausibility.proportional(surface, gravity)  # Before the reductions hide it.
        plate = self._plate(patch, surface, notes)

        ice = np.maximum(patch.take("ice_thickness", True), 0) if "ice_thickness" in self.field_names else None
        height = patch.take("height", True) if "height" in self.field_names else self._height
        if self.reduces:
            if self._given_kind == "free-air":
                # A free-air anomaly belongs where it was measured, which is never below the ground.
                height = np.maximum(height, wide)
            gravity -= reduction.bouguer_correction(wide, ice, plate, self.ocean, self.layout.spacing, height)[INNER]
        if isinstance(height, np.ndarray):
            height = window_mean(height[INNER], "height")
            notes.append(f"took the gravity's mean height, {height:.0f} m, as the observation height")
        if self._covered:
            surface = reduction.equivalent_topography(surface, None if ice is None else ice[INNER], plate, self.ocean)
        nodes = self.layout.spacing, patch.y, patch.x
        return Pair(surface, gravity, *nodes, tuple(notes), plate, height, self._resolved, proportional)

    def _lay_out(self, fields: dict[str, Values], spacing: Any) -> Globe | Plane:
        if self.geographic:
            if spacing is not None:
                raise InputError(
                    "grids in longitude and latitude take their spacing from their latitudes: leave it out"
                )
            return Globe(fields, self.topography)
        y, x = axes_of(self.topography)
        sizes = step(y), step(x)
        if spacing is not None:
            given = as_lengths(spacing, "spacing", "(dy, dx)")
            for axis, stated, size in zip("yx", given, sizes, strict=True):
                if abs(stated - size) > 1e-3 * size:
                    raise InputError(
                        f"spacing says {stated:g} m along {axis} but the coordinates say {size:g} m: "
                        "leave spacing out, or correct the coordinates or their units attribute"
                    )
            if np.allclose(given, sizes, rtol=1e-12, atol=0):
                sizes = given
        return Plane(fields, (y, x), sizes, self.scale)

    def _plate(self, patch: Patch, surface: Values, notes: list[str]) -> Plate:
        constants = dict(self._constants)
        for name, unit in (("moho_depth", "m"), ("crust_density", "kg/m^3")):
            if name in self.field_names:
                constants[name] = window_mean(patch.take(name, False), name)
                notes.append(f"took the window's mean {name}, {constants[name]:.0f} {unit}")
        if self.ocean:
            constants |= reduction.sea_of(surface)
            wet = constants["water_density"] / reduction.SEA_WATER
            notes.append(
                f"{wet:.0%} of the window is under sea water, at a mean depth of {constants['water_depth']:.0f} m; "
                "scaled the topography to heights of the same weight"
            )
            if wet > 0.5 and self._default_moho:
                give_notice(
                    "a window that is mostly sea uses the default Moho depth of 35 km, where 10 to 15 km is usual: "
                    "give moho_depth (--moho-depth)",
                    notes,
                )
        return Plate(**constants)

    def _doubt(self, surface: Values, gravity: Values, notes: list[str]) -> None:
        if not self._real:
            return
        heights, anomalies = plausibility.sample(surface, gravity)
        if not heights.size:
            return
        doubts = list(plausibility.kind_doubts(heights, anomalies, self._given_kind))
        if self._dry:
            doubts += plausibility.sea_doubts(heights, self.geographic)
        for doubt in doubts:
            give_notice(doubt, notes)


def _read(
    topography: Any, gravity: Any, kind: str, spacing: Any, notes: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    first, first_turned = as_grid(topography, "topography", notes)
    second, second_turned = as_grid(gravity, "gravity", notes)
    check_units(first, second, kind)
    if (first_turned and not second.indexes) or (second_turned and not first.indexes):
        raise InputError(
            "one grid has no coordinates and the other is not stored as ascending [y, x], "
            "so their cells cannot be matched: give both coordinates, or neither"
        )
    return with_nodes(first.drop_vars("height", errors="ignore"), second, spacing)


def _with_height(gravity: xr.DataArray, given: float | None, kind: str, notes: list[str]) -> xr.DataArray:
    """The gravity with the `height` that counts, if it has one: a single number wherever that is enough."""
    if given is not None:
        return gravity.assign_coords(height=as_scalar(given, "observation_height"))
    if kind == "moho-relief" or "height" not in gravity.coords or not np.isfinite(gravity["height"].values).any():
        if kind == "observed":
            raise InputError(
                "gravity_kind 'observed' needs the height of the gravity, which its grid does not state: "
                "give observation_height (--observation-height)"
            )
        return gravity.drop_vars("height", errors="ignore")
    low, high = float(gravity["height"].min()), float(gravity["height"].max())
    notes.append(f"the gravity's grid states its height: {low:g}{'' if low == high else f' to {high:g}'} m")
    return gravity.assign_coords(height=low) if low == high else gravity
