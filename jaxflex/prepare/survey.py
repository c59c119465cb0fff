"""Two grids, prepared once, from which any number of windows are cut."""

import copy
import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex._notes import NO_SEDIMENTS, warned
from jaxflex.io.cropping import Crop
from jaxflex.io.standard import is_geographic, source_scale
from jaxflex.physics.plate import DEFAULT_PLATE
from jaxflex.prepare.aligning import align, resolved_wavelength, with_nodes
from jaxflex.prepare.checks import Plausibility, check_cover, check_options, check_units
from jaxflex.prepare.crust import crust_and_cover, floating_ice, with_crust
from jaxflex.prepare.grids import Values, as_grid, warn_and_note, without_zero_fill
from jaxflex.prepare.ground import WGS84, crs_under, globe_of, plate_warnings, shared_crs
from jaxflex.prepare.layout import Layout, Orientation
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair, Reducer
from jaxflex.prepare.patch import check_size, checked_place
from jaxflex.prepare.reduction import without_normal_gravity

LOWLAND = 500.0
"""The height, in m, below which land counts as lowland."""


class Survey:
    """Topography and gravity on common nodes, with all that is needed to make a window of them ready to fit.

    The inputs are never changed, and nor is a survey once it is made, so threads may share it.

    Args:
        topography: m. An array indexed `[y, x]`, a DataArray, a Dataset with one grid, or a path.
        gravity: in any of the same forms, in mGal, or in m for `"moho-relief"`.
        options: what the grids hold, the plate and what covers it.
        crop: the only place that will be cut. Of a huge grid no more is read.

    Attributes:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes. Normal gravity is removed here, and the attraction of the relief in each window.
        gravity_kind: the kind that windows hold.
        geographic: whether the nodes are longitudes and latitudes.
        crs: their coordinate system, if a grid states it.
        globe: the body that they lie on.
        scale: (y, x) metres per unit of the topography's own coordinates; (1, 1) if they are geographic.
        ocean: whether heights below zero lie under sea water.
        holds_sea: whether they are known to be sea at all, as water or as rock.
        has_default_moho: whether the depth of the Moho was left at its default.
        moho_depth: its mean over the whole grids, m.
        reduces: whether each window's gravity gets a Bouguer correction.
        layout: what places windows on the nodes, and takes their values.
        field_names: the grids that the layout holds.
        notes: the steps that all windows share.
    """

    def __init__(self, topography: Any, gravity: Any, options: SurveyOptions, crop: Crop | None = None) -> None:
        check_options(options)
        notes: list[str] = []

        topography, gravity = _read(topography, gravity, options, notes, crop)
        self.geographic = is_geographic(topography)
        self.crs = shared_crs(topography, gravity)
        if self.geographic and self.crs is None:
            self.crs = crs_under(options.plate, notes)
        self.globe = globe_of(self.crs)
        self.options = options = with_crust(options, self.crs, notes)
        check_cover(options)
        self.scale = source_scale(topography)
        notes += warned(plate_warnings(self.globe, options.plate))

        gravity = _with_height(gravity, options.observation_height, options.gravity_kind, notes)
        if options.gravity_kind == "observed":
            gravity = without_normal_gravity(gravity, gravity["height"].values, self.crs)
            notes.append("subtracted the normal gravity of WGS84 at the observation height")

        self.topography, self.gravity, resampled = align(topography, gravity, notes)
        self._resolved = resolved_wavelength(self.topography, self.globe) if resampled or self.geographic else 0.0
        if self._resolved:
            notes.append(f"the resampled grids resolve wavelengths down to {self._resolved / 1e3:.4g} km")
        degree = min(grid.attrs.get("max_degree") or np.inf for grid in (topography, gravity))
        self._of_degree = 360 * self.globe.degree / degree
        if self._of_degree:
            notes.append(f"a grid ends at degree {degree:g}, so it has no waves below {self._of_degree / 1e3:.4g} km")

        fields = {"topography": self.topography.values, "gravity": self.gravity.values}
        height = self.gravity.coords.get("height", xr.DataArray(0.0))
        if height.ndim:
            fields["height"] = height.values
        constants, crust_fields = crust_and_cover(options, self.topography, self.crs, notes)
        fields |= crust_fields
        ice = fields.get("ice_thickness")
        # The ice of a crustal model reaches the sea floor.
        if ice is not None and "ice_thickness" not in (options.crust or ()):
            self.topography = _without_shelves(self.topography, ice, notes)
            fields["topography"] = self.topography.values
        self.field_names = frozenset(fields)
        self.moho_depth = float(np.nanmean(crust_fields.get("moho_depth", constants["moho_depth"])))

        plausibility = Plausibility(self.topography, self.gravity, options, ice)
        self._reducer = Reducer(
            options, constants, self.field_names, 0.0 if height.ndim else float(height), plausibility
        )
        self.ocean = bool(options.ocean)
        self.holds_sea = self._reducer.holds_sea
        self.has_default_moho = self._reducer.has_default_moho
        self.reduces = self._reducer.makes_bouguer
        self.gravity_kind = self._reducer.gravity_kind
        notes += self._reducer.steps()

        self.layout = Layout(fields, self.topography, self.crs, options.spacing, notes)
        notes += warned(plausibility.of_grids)
        self.notes = tuple(notes)

    def with_exact_sediments(self) -> "Survey":
        """The same survey, with its map of sediments taken as exact."""
        survey = copy.copy(self)
        survey.options = dataclasses.replace(self.options, exact_sediments=True)
        survey._reducer = dataclasses.replace(self._reducer, options=survey.options)  # noqa: SLF001
        return survey

    def lowland_notes(self, heights: Values, share: float = 1 / 3) -> tuple[str, ...]:
        """A note if more than a share of some heights is real lowland, and nothing was said of its sediments.

        Topography counts as real if it has a mean level, and its coordinates place it on the Earth.
        """
        options = self.options
        is_earth = self.globe == WGS84 and abs(options.plate.surface_gravity / DEFAULT_PLATE.surface_gravity - 1) < 0.03
        is_real = is_earth and (self.geographic or self.crs is not None) and self._reducer.plausibility.has_datum
        if not is_real or options.sediment_thickness is not None or options.equivalent_rock:
            return ()
        is_lowland = np.sum((heights > 0) & (heights < LOWLAND)) > share * np.isfinite(heights).sum()
        return (NO_SEDIMENTS,) if is_lowland else ()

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

    def orientation(self, center: Any = None, window: Any = None, region: Any = None) -> Orientation | None:
        """The azimuth of a window's y axis at its centre, and the handedness of its axes. The place is as in `cut`.

        A direction at an angle a from the y axis toward the x axis has the azimuth `azimuth + handedness * a`.
        At a pole, north is that of the meridian which the coordinate system gives the centre.

        Returns:
            None for projected grids that state no coordinate system, or one that cannot place them on the globe.
        """
        return self.layout.orientation(checked_place(center, window, region))

    def as_rock(self, heights: Values) -> Values:
        """Heights with any sea as rock of the same weight."""
        return self._reducer.as_rock(heights)

    def cut(
        self,
        center: Any = None,
        window: Any = None,
        region: Any = None,
        without_margins: bool = False,
        wants_land: bool = False,
        own_moho: bool = False,
    ) -> Pair:
        """One window, or the whole of the grids.

        Args:
            center: (x, y) in the topography's own coordinates; (longitude, latitude) if those are geographic.
            window: its size in m, one number or (height, width).
            region: (west, east, south, north), instead of a centre and a size.
            without_margins: whether to blank the other kind of crust, where the grids are known to hold sea.
            wants_land: whether that is the sea floor, whatever lies at the centre.
            own_moho: whether the Moho follows the window's mean height, in place of the default depth.

        Raises:
            InputError: if the window leaves the grids, or holds nothing that can be fitted.
        """
        patch = self.layout.patch(checked_place(center, window, region))
        resolved = max(patch.resolved_wavelength or self._resolved, self._of_degree)
        patch = patch._replace(notes=self.notes + patch.notes, resolved_wavelength=resolved)
        return self._reducer(patch, without_margins, wants_land, own_moho)


def _read(
    topography: Any, gravity: Any, options: SurveyOptions, notes: list[str], crop: Crop | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both inputs as standard grids with coordinates."""
    topography, topography_rearranged = as_grid(topography, "topography", notes, crop)
    gravity, gravity_rearranged = as_grid(gravity, "gravity", notes, crop and crop.placed_by(topography))
    check_units(topography, gravity, options.gravity_kind)
    topography, gravity = without_zero_fill(topography, gravity, notes)
    if (topography_rearranged and not gravity.indexes) or (gravity_rearranged and not topography.indexes):
        raise InputError(
            "one grid has no coordinates and the other is not stored as ascending [y, x], "
            "so their cells cannot be matched: give both coordinates, or neither"
        )
    return with_nodes(topography.drop_vars("height", errors="ignore"), gravity, options.spacing)


def _without_shelves(topography: xr.DataArray, ice: Values, notes: list[str]) -> xr.DataArray:
    """The topography with gaps where ice floats, since its surface and thickness there do not give the sea floor."""
    afloat = floating_ice(topography.values, ice)
    if not afloat.any():
        return topography
    warn_and_note(
        f"the ice floats in {afloat.sum()} of {afloat.size} cells, which are left out, as the depth of the sea floor "
        "is unknown there. To use them, give that floor as their topography, with no ice and ocean=True (--ocean)",
        notes,
    )
    return topography.copy(deep=False, data=np.where(afloat, np.nan, topography.values))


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
    low = float(gravity["height"].min())
    high = float(gravity["height"].max())
    notes.append(f"the gravity's grid states its height: {low:g}{'' if low == high else f' to {high:g}'} m")
    return gravity.assign_coords(height=low) if low == high else gravity
