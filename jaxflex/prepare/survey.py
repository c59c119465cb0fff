"""Two grids, prepared once, from which any number of windows are cut."""

from typing import Any

import numpy as np
import xarray as xr

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError, choose
from jaxflex.io.cropping import Crop
from jaxflex.io.standard import is_geographic, source_scale
from jaxflex.physics.model import KINDS
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.prepare import plausibility, reduction
from jaxflex.prepare.aligning import align, resolved_wavelength, with_nodes
from jaxflex.prepare.crust import (
    UNITS,
    number_or_field,
    sediment_density_field,
    thickness_field,
    usual_moho,
    window_mean,
)
from jaxflex.prepare.doubts import Doubts
from jaxflex.prepare.grids import (
    Values,
    as_grid,
    check_units,
    check_values,
    warn_and_note,
    without_zero_fill,
)
from jaxflex.prepare.ground import crs_under, globe_of, plate_doubts, shared_crs
from jaxflex.prepare.layout import Layout, Orientation
from jaxflex.prepare.margins import Margin, margin_of
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.patch import INNER, Patch, check_size, checked_place
from jaxflex.prepare.resampling import fill_nearest

GRAVITY_KINDS = (*KINDS, "observed")
WIDEST = 1e8
"""In m: more than twice round the Earth."""
PLATEAU = 3000.0
"""The mean height, in m, whose Airy root of 13 km lies far outside the default prior on the Moho."""


class Survey:
    """Topography and gravity on common nodes, with all that is needed to make a window of them ready to fit.

    The inputs are never changed, and nor is a survey once it is made, so threads may share it.

    Args:
        topography: m. An array indexed `[y, x]`, a DataArray, a Dataset with one grid, or a path.
        gravity: likewise, in mGal, or in m for `"moho-relief"`.
        options: what they hold, and what is known of the ground.
        crop: the only place that will be cut. Of a huge grid no more is read.

    Attributes:
        topography: the true heights, as a standard grid.
        gravity: on the same nodes. Normal gravity is removed here, and the pull of the relief in each window.
        gravity_kind: the kind that windows hold.
        geographic: whether the nodes are longitudes and latitudes.
        crs: their coordinate system, if a grid states it.
        globe: the body that they lie on.
        scale: (y, x) metres per unit of the topography's own coordinates; (1, 1) if they are geographic.
        ocean: whether heights below zero lie under sea water.
        holds_sea: whether they are known to be sea at all, as water or as rock.
        has_default_moho: whether the user said nothing of the Moho.
        moho_depth: its mean over the whole grids, m.
        reduces: whether each window's gravity gets a Bouguer correction.
        layout: what places windows on the nodes, and takes their values.
        field_names: the grids that the layout holds.
        notes: the steps that all windows share.
    """

    def __init__(self, topography: Any, gravity: Any, options: SurveyOptions, crop: Crop | None = None) -> None:
        _check_options(options)
        self.options = options
        self.ocean = bool(options.ocean)
        self.holds_sea = self.ocean or bool(options.equivalent_rock)
        self.has_default_moho = options.moho_depth is None and options.plate.moho_depth == DEFAULT_PLATE.moho_depth
        notes: list[str] = []

        topography, gravity = _read(topography, gravity, options, notes, crop)
        self.geographic = is_geographic(topography)
        self.crs = shared_crs(topography, gravity)
        if self.geographic and self.crs is None:
            self.crs = crs_under(options.plate, notes)
        self.globe = globe_of(self.crs)
        self.scale = source_scale(topography)
        for doubt in plate_doubts(self.globe, options.plate):
            warn_and_note(doubt, notes)

        gravity = _with_height(gravity, options.observation_height, options.gravity_kind, notes)
        if options.gravity_kind == "observed":
            gravity = reduction.without_normal_gravity(gravity, gravity["height"].values, self.crs)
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
        self._height = 0.0 if height.ndim else float(height)
        self._constants, crust_fields = self._crust_and_cover(notes)
        fields |= crust_fields
        self.moho_depth = float(np.nanmean(crust_fields.get("moho_depth", self._constants["moho_depth"])))
        self.field_names = frozenset(fields)

        # The model's free-air anomaly knows one density contrast at the surface, and a cover adds others.
        self._covered = self.ocean or not self.field_names.isdisjoint({"ice_thickness", "sediment_thickness"})
        self.reduces = options.gravity_kind == "observed" or (options.gravity_kind == "free-air" and self._covered)
        self.gravity_kind = "bouguer" if self.reduces else options.gravity_kind
        if self.reduces:
            notes.append("made a Bouguer anomaly by subtracting the pull of the relief, from Parker's series")
        self._strips_basin = "sediment_thickness" in self.field_names and self.gravity_kind == "bouguer"
        if self._strips_basin:
            notes.append("took the pull of the sediments, less that of as much crust, out of the Bouguer anomaly")
        if options.equivalent_rock:
            notes.append("took the topography as equivalent rock, with no water, ice or sediments on it")

        self.layout = Layout(fields, self.topography, self.crs, options.spacing, notes)
        if not self.geographic and max(np.multiply(self.topography.shape, self.layout.spacing)) > WIDEST:
            warn_and_note(
                f"cells of {max(self.layout.spacing) / 1e3:,.0f} km make the grids wider than any planet: is the unit "
                "of their coordinates, or their spacing, wrong? Give it with read_grid's coordinate_unit",
                notes,
            )
        self._doubts = Doubts(self.topography, self.gravity, options)
        self._doubts.of_grids(notes)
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

    def orientation(self, center: Any = None, window: Any = None, region: Any = None) -> Orientation | None:
        """The azimuth of a window's y axis at its centre, and the handedness of its axes. The place is as in `cut`.

        A direction at an angle a from the y axis toward the x axis has the azimuth `azimuth + handedness * a`.
        At a pole, north is that of the meridian which the coordinate system gives the centre.

        Returns:
            None for projected grids that state no coordinate system, or one that cannot place them on the globe.
        """
        return self.layout.orientation(checked_place(center, window, region))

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
        notes = [*self.notes, *patch.notes]
        # Only a correction of the gravity needs the relief around the window.
        corrects = self.reduces or self._strips_basin
        wide_surface = patch.take("topography", corrects)
        surface = wide_surface[INNER].copy() if corrects else wide_surface
        gravity = patch.take("gravity", False)
        _check_window(surface, gravity)
        self._doubts.of_window(surface, gravity, notes)
        proportional = plausibility.proportional(surface, gravity)  # Before the reductions hide it.
        margin = self._margin(wide_surface, INNER if corrects else ..., wants_land) if without_margins else Margin()
        notes += margin.notes
        if margin.cells is not None:
            _check_window(np.where(margin.cells, np.nan, surface), gravity)
            surface, gravity = (np.where(margin.cells, np.nan, field) for field in (surface, gravity))
        plate = self._plate(patch, surface, margin, own_moho, notes)

        cover = self._cover(patch)
        _doubt_basin(surface, cover, plate, notes)
        height = patch.take("height", True) if "height" in self.field_names else self._height
        if self.reduces:
            if self.options.gravity_kind == "free-air":
                # A free-air anomaly belongs where it was measured, which is never below the ground.
                height = np.maximum(height, wide_surface)
            gravity -= reduction.bouguer_correction(wide_surface, cover, plate, self.layout.spacing, height)[INNER]
        if cover.basin is not None and self._strips_basin:
            # A Bouguer anomaly that states no height was still measured on or above the ground.
            stations = height if self.reduces else np.maximum(height, wide_surface)
            bed = cover.bed(wide_surface)
            gravity -= reduction.basin_gravity(bed, cover.basin, plate, self.layout.spacing, stations)[INNER]
        if isinstance(height, np.ndarray):
            height = window_mean(height[INNER], "height")
            notes.append(f"took the gravity's mean height, {height:.0f} m, as the observation height")
        if margin.cells is not None:
            gravity -= margin.gravity(plate, self.layout.spacing, height, self.gravity_kind)
        if self._covered:
            surface = reduction.equivalent_topography(surface, cover.within(INNER), plate)
        return Pair(
            topography=surface,
            gravity=gravity,
            spacing=self.layout.spacing,
            y=patch.y,
            x=patch.x,
            notes=tuple(notes),
            plate=plate,
            observation_height=height,
            resolved_wavelength=max(patch.resolved_wavelength or self._resolved, self._of_degree),
            proportional=proportional,
            left_out=margin.cells,
        )

    def _margin(self, surface: Values, inner: Any, wants_land: bool) -> Margin:
        return margin_of(self.as_rock(surface), self.layout.spacing, inner, wants_land) if self.holds_sea else Margin()

    def as_rock(self, heights: Values) -> Values:
        """Heights with any sea as rock of the same weight."""
        rock_per_depth = 1 - self.ocean * reduction.SEA_WATER / self._constants["crust_density"]
        return np.where(heights < 0, heights * rock_per_depth, heights)

    def _crust_and_cover(self, notes: list[str]) -> tuple[dict[str, Any], dict[str, Values]]:
        """The plate's constants, and the grids of whatever varies from window to window."""
        constants = dict(vars(self.options.plate))
        fields = {}
        for name in UNITS:
            source = getattr(self.options, name)
            if source is None:
                continue
            value = number_or_field(source, name, self.topography, self.crs, notes)
            if isinstance(value, np.ndarray):
                fields[name] = value
            else:
                constants[name] = value
        for name in ("ice_thickness", "sediment_thickness"):
            if (source := getattr(self.options, name)) is not None:
                fields[name] = thickness_field(source, name, self.topography, self.crs, notes)
        if "ice_thickness" in fields:
            notes.append(f"counted ice of {reduction.ICE:g} kg/m^3 as the rock of the same weight")
        if "sediment_thickness" in fields:
            fields["sediment_density"] = sediment_density_field(
                self.options.sediment_density, fields["sediment_thickness"], self.topography, self.crs, notes
            )
            notes.append("counted the sediments as the rock of the same weight")
        if not UNITS.keys() & fields.keys():
            Plate(**constants)  # Impossible numbers are refused now, not in every window.
        return constants, fields

    def _cover(self, patch: Patch) -> reduction.Cover:
        """What lies on the rock of a window and of its margin."""
        layers = []
        if "ice_thickness" in self.field_names:
            # A spline undershoots at the edge of the ice.
            thickness = np.maximum(patch.take("ice_thickness", True), 0)
            layers.append(reduction.Layer(thickness, reduction.ICE))
        basin = None
        if "sediment_thickness" in self.field_names:
            thickness = np.fmax(patch.take("sediment_thickness", True), 0)
            basin = reduction.Basin(thickness, fill_nearest(patch.take("sediment_density", True)))
        return reduction.Cover(tuple(layers), self.ocean, basin)

    def _plate(self, patch: Patch, surface: Values, margin: Margin, own_moho: bool, notes: list[str]) -> Plate:
        """The survey's constants, with the window's own means and its share of sea."""
        constants = dict(self._constants)
        for name, unit in UNITS.items():
            if name in self.field_names:
                constants[name] = window_mean(
                    patch.take(name, False)[... if margin.cells is None else ~margin.cells], name
                )
                notes.append(f"took the window's mean {name}, {constants[name]:.0f} {unit}")
        is_default = self.has_default_moho and not own_moho
        if own_moho:
            constants["moho_depth"] = usual_moho(float(np.nanmean(self.as_rock(surface))))
            notes.append(f"took the Moho that is usual at the window's mean height, {constants['moho_depth']:.0f} m")
        if self.ocean:
            constants |= reduction.sea_of(surface)
            wet = constants["water_density"] / reduction.SEA_WATER
            if wet:
                depth = -surface[surface < 0].mean()
                share = f"{wet:.0%}" if wet >= 0.01 else "under 1%"
                notes.append(
                    f"{share} of the window is under sea water, at a mean depth of {depth:.0f} m; "
                    "scaled the topography to heights of the same weight"
                )
            if wet > 0.5 and is_default:
                warn_and_note(
                    "a window that is mostly sea uses the default Moho depth of 35 km, where 10 to 15 km is usual: "
                    "give moho_depth (--moho-depth)",
                    notes,
                )
        if is_default and self._doubts.has_datum and PLATEAU < np.nanmean(surface) < 3 * PLATEAU:
            warn_and_note(
                f"a window whose mean height is over {PLATEAU:.0f} m uses the default Moho depth of 35 km, where 50 to "
                "70 km is usual: give moho_depth (--moho-depth)",
                notes,
            )
        return Plate(**constants)


def _check_options(options: SurveyOptions) -> None:
    choose("gravity_kind", options.gravity_kind, GRAVITY_KINDS)
    if not isinstance(options.plate, Plate):
        raise InputError(f"plate must be a jaxflex.Plate, not {type(options.plate).__name__}")
    for name in ("ocean", "equivalent_rock"):
        if not isinstance(switch := getattr(options, name), bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {switch!r}")
    if options.equivalent_rock:
        _check_bare(options)
    if (options.sediment_thickness is None) != (options.sediment_density is None):
        raise InputError(
            "sediment_thickness (--sediment-thickness) and sediment_density (--sediment-density) go together: "
            "give both, for neither has a default"
        )


def _check_bare(options: SurveyOptions) -> None:
    """Refuse a cover on topography that already holds its weight."""
    covers = {
        "ocean=True (--ocean, --earth)": options.ocean,
        "the plate's water_density": options.plate.water_density > 0,
        "ice_thickness (--ice-thickness)": options.ice_thickness is not None,
        "sediment_thickness (--sediment-thickness)": options.sediment_thickness is not None,
    }
    for cover, given in covers.items():
        if given:
            raise InputError(
                f"equivalent_rock (--equivalent-rock) says that the topography already holds the weight of its cover, "
                f"which {cover} would count twice: give only one of them"
            )


def _doubt_basin(surface: Values, cover: reduction.Cover, plate: Plate, notes: list[str]) -> None:
    """Give notice of sediments that leave no crust under them."""
    inner = cover.within(INNER)
    if inner.basin is not None and np.nanmean(inner.basin.thickness - inner.bed(surface)) > plate.moho_depth:
        warn_and_note("a window's sediments reach below the Moho: check sediment_thickness and moho_depth", notes)


def _check_window(surface: Values, gravity: Values) -> None:
    check_values(surface, "topography")
    check_values(gravity, "gravity")
    if (np.isnan(surface) | np.isnan(gravity)).all():
        raise InputError("no cell has both topography and gravity: wherever one has a value the other is NaN")


def _read(
    topography: Any, gravity: Any, options: SurveyOptions, notes: list[str], crop: Crop | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both inputs as standard grids with coordinates."""
    topography, topography_rearranged = as_grid(topography, "topography", notes, crop)
    gravity, gravity_rearranged = as_grid(gravity, "gravity", notes, crop)
    check_units(topography, gravity, options.gravity_kind)
    topography, gravity = without_zero_fill(topography, gravity, notes)
    if (topography_rearranged and not gravity.indexes) or (gravity_rearranged and not topography.indexes):
        raise InputError(
            "one grid has no coordinates and the other is not stored as ascending [y, x], "
            "so their cells cannot be matched: give both coordinates, or neither"
        )
    return with_nodes(topography.drop_vars("height", errors="ignore"), gravity, options.spacing)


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
