"""One window, ready to fit, and the steps that make it so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex._notes import warned
from jaxflex.domains.plane.rectangle import MOHO_DEPTHS
from jaxflex.physics.parker import cosine_wavenumbers
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.physics.sediments import SedimentError
from jaxflex.prepare import checks, reduction
from jaxflex.prepare.crust import UNITS, has_uncertain_sediments
from jaxflex.prepare.grids import Values, warn_and_note
from jaxflex.prepare.margins import Margin, margin_of, smoothed_through
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.patch import INNER, Patch
from jaxflex.prepare.resampling import fill_nearest

PLATEAU = 3000.0
"""The mean height, in m, whose Airy root of 13 km lies far outside the default prior on the Moho."""
KNOTS = 12
"""The wavenumbers at which the spectrum of a map of sediments is estimated: half an octave apart in 64 x 64 cells."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Topography and gravity on the same nodes, indexed `[y, x]`. NaN marks a missing cell.

    Attributes:
        topography: m. Under water or ice, the height that has the same weight under the plate's surface contrast.
        gravity: mGal, or m for Moho relief.
        spacing: (dy, dx), m.
        y: the rows' coordinates, ascending, m. A window that was resampled has its centre at zero.
        x: the columns' coordinates, in the same way.
        notes: the steps that were taken, the survey's first.
        plate: this window's constants.
        observation_height: the gravity's mean height above sea level, m.
        resolved_wavelength: the shortest that the source and the resampling leave intact, m; 0 if none is known.
        proportional: whether the gravity, as given, was only a multiple of the topography. Such fields have a
            singular spectral matrix, and so no likelihood.
        left_out: the cells of a margin that were blanked, if any were.
        sediment_relief: the weight of the sediments, less that of as much crust, in m of equivalent topography. It is
            part of `topography`, and has no gaps. None without sediments.
        has_uncertain_sediments: whether that comes from a map whose errors count.
    """

    topography: Values
    gravity: Values
    spacing: tuple[float, float]
    y: Values
    x: Values
    notes: tuple[str, ...] = ()
    plate: Plate = DEFAULT_PLATE
    observation_height: float = 0.0
    resolved_wavelength: float = 0.0
    proportional: bool = False
    left_out: Any = None
    sediment_relief: Values | None = None
    has_uncertain_sediments: bool = False

    def sediment_error(self) -> SedimentError | None:
        """The error of the map of sediments as a load, with the spectrum of that map in the cells that have data.

        The spectrum is the power of the map's cosine transform, averaged about each knot with Gaussian weights.
        That is biased where the spectrum is steep, so it is done again on the power prewhitened by the first estimate.
        """
        if self.sediment_relief is None or not self.has_uncertain_sediments:
            return None
        gaps = np.isnan(self.topography + self.gravity)
        coefficients = fft.dctn(smoothed_through(self.sediment_relief, gaps), norm="ortho").ravel()[1:]
        densities = coefficients**2 * np.prod(self.spacing) / (2 * np.pi) ** 2 / np.mean(~gaps)
        log_k = np.log(np.ravel(cosine_wavenumbers(gaps.shape, self.spacing))[1:])
        knots, step = np.linspace(log_k.min(), np.log(np.pi / min(self.spacing)), KNOTS, retstep=True)
        weights = np.exp(-2 * ((log_k - knots[:, None]) / step) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        densities += 1.0  # A window may have no sediments, and 1 m^4 is as good as no power.
        first = np.log(weights @ densities)
        whitened = densities / np.exp(np.interp(log_k, knots, first))
        return SedimentError(knots, first + np.log(weights @ whitened))

    def coverage(self) -> float:
        """The share of its cells for which the grids had data."""
        present = np.isfinite(self.topography + self.gravity)
        return float(np.mean(present if self.left_out is None else present | self.left_out))

    def default_min_wavelength(self, gravity_kind: str, fix: Mapping[str, float] | None = None) -> float:
        """The estimator's default, in m, or the resolved wavelength if that is longer."""
        if gravity_kind == "moho-relief":
            return self.resolved_wavelength
        depth = self.plate.moho_depth
        if isinstance(fix, Mapping) and "moho_depth" in fix:
            depth = as_scalar(fix["moho_depth"], "moho_depth")
        return max(MOHO_DEPTHS * depth, self.resolved_wavelength)


@dataclass(frozen=True, eq=False)
class Reducer:
    """Makes a `Pair` of each window of one survey: it blanks a margin, finds the plate and corrects the gravity.

    Attributes:
        options: what the grids hold, the plate and what covers it.
        constants: the plate's, apart from those that are given as grids.
        field_names: the grids that a window can take.
        height: the height of the gravity in m, unless that is one of those grids.
        plausibility: the checks of the survey's values.
    """

    options: SurveyOptions
    constants: Mapping[str, Any]
    field_names: frozenset[str]
    height: float
    plausibility: checks.Plausibility

    @property
    def holds_sea(self) -> bool:
        """Whether heights below zero are known to be sea, as water or as rock."""
        return bool(self.options.ocean or self.options.equivalent_rock)

    @property
    def has_default_moho(self) -> bool:
        """Whether the depth of the Moho was left at its default."""
        return self.options.moho_depth is None and self.options.plate.moho_depth == DEFAULT_PLATE.moho_depth

    @property
    def has_cover(self) -> bool:
        """Whether water, ice or sediments lie on the crust."""
        return bool(self.options.ocean or self.field_names & {"ice_thickness", "sediment_thickness"})

    @property
    def makes_bouguer(self) -> bool:
        """Whether gravity gets a Bouguer correction. The model's free-air anomaly knows only one density contrast."""
        return self.options.gravity_kind == "observed" or (self.options.gravity_kind == "free-air" and self.has_cover)

    @property
    def gravity_kind(self) -> str:
        """The kind that a pair holds."""
        return "bouguer" if self.makes_bouguer else self.options.gravity_kind

    @property
    def strips_basin(self) -> bool:
        """Whether the attraction of sediments is taken out of the gravity."""
        return "sediment_thickness" in self.field_names and self.gravity_kind == "bouguer"

    def steps(self) -> Iterator[str]:
        """Notes on what is done in every window."""
        if self.makes_bouguer:
            yield "made a Bouguer anomaly by subtracting the attraction of the relief, from Parker's series"
        if self.strips_basin:
            yield "took the attraction of the sediments, less that of as much crust, out of the Bouguer anomaly"
        if self.options.equivalent_rock:
            yield "took the topography as equivalent rock, with no water, ice or sediments on it"

    def __call__(self, patch: Patch, without_margins: bool, wants_land: bool, own_moho: bool) -> Pair:
        """The pair of one window. `Survey.cut` describes the arguments."""
        notes = list(patch.notes)
        # Only a correction of the gravity needs the relief around the window.
        is_wide = self.makes_bouguer or self.strips_basin
        inner = INNER if is_wide else ...
        wide_surface = patch.take("topography", is_wide)
        surface = wide_surface[inner].copy()
        gravity = patch.take("gravity", False)
        checks.check_window(surface, gravity)
        notes += warned(self.plausibility.of_window(surface, gravity))
        proportional = checks.proportional(surface, gravity)  # Before the corrections hide it.

        margin = Margin()
        if without_margins and self.holds_sea:
            margin = margin_of(self.as_rock(wide_surface), patch.spacing, inner, wants_land)
        notes += margin.notes
        if margin.cells is not None:
            surface[margin.cells] = np.nan
            checks.check_window(surface, gravity)
            gravity[margin.cells] = np.nan
        plate = self._plate(patch, surface, margin, own_moho, notes)

        cover = self._cover(patch)
        inner_cover = cover.within(INNER)
        if inner_cover.basin and np.nanmean(inner_cover.basin.thickness - inner_cover.bed(surface)) > plate.moho_depth:
            warn_and_note("a window's sediments reach below the Moho: check sediment_thickness and moho_depth", notes)
        height = self._correct(gravity, patch, wide_surface, cover, plate)
        if isinstance(height, np.ndarray):
            height = _window_mean(height[INNER], "height")
            notes.append(f"took the gravity's mean height, {height:.0f} m, as the observation height")
        if margin.cells is not None:
            gravity -= margin.gravity(plate, patch.spacing, height, self.gravity_kind)
        return Pair(
            topography=reduction.equivalent_topography(surface, inner_cover, plate) if self.has_cover else surface,
            gravity=gravity,
            spacing=patch.spacing,
            y=patch.y,
            x=patch.x,
            notes=tuple(notes),
            plate=plate,
            observation_height=height,
            resolved_wavelength=patch.resolved_wavelength,
            proportional=proportional,
            left_out=margin.cells,
            sediment_relief=None if inner_cover.basin is None else inner_cover.basin.relief(plate),
            has_uncertain_sediments=has_uncertain_sediments(self.options),
        )

    def _correct(
        self, gravity: Values, patch: Patch, wide_surface: Values, cover: reduction.Cover, plate: Plate
    ) -> float | Values:
        """Remove the attraction of the relief and the sediments from `gravity`, and return the gravity's height."""
        height = patch.take("height", True) if "height" in self.field_names else self.height
        if self.makes_bouguer:
            if self.options.gravity_kind == "free-air":
                # A free-air anomaly belongs where it was measured, which is never below the ground.
                height = np.maximum(height, wide_surface)
            gravity -= reduction.bouguer_correction(wide_surface, cover, plate, patch.spacing, height)[INNER]
        if cover.basin is not None and self.strips_basin:
            # A Bouguer anomaly that states no height was still measured on or above the ground.
            stations = height if self.makes_bouguer else np.maximum(height, wide_surface)
            bed = cover.bed(wide_surface)
            gravity -= reduction.basin_gravity(bed, cover.basin, plate, patch.spacing, stations)[INNER]
        return height

    def as_rock(self, heights: Values) -> Values:
        """Heights with any sea as rock of the same weight."""
        return reduction.as_rock(heights, self.options.ocean * reduction.SEA_WATER, self.constants["crust_density"])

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
        return reduction.Cover(tuple(layers), bool(self.options.ocean), basin)

    def _plate(self, patch: Patch, surface: Values, margin: Margin, own_moho: bool, notes: list[str]) -> Plate:
        """The survey's constants, with the window's own means and its share of sea."""
        constants = dict(self.constants)
        kept = ... if margin.cells is None else ~margin.cells
        for name, unit in UNITS.items():
            if name in self.field_names:
                constants[name] = _window_mean(patch.take(name, False)[kept], name)
                notes.append(f"took the window's mean {name}, {constants[name]:.0f} {unit}")
        is_default = self.has_default_moho and not own_moho
        if own_moho:
            constants["moho_depth"] = _usual_moho(float(np.nanmean(self.as_rock(surface))))
            notes.append(f"took the Moho that is usual at the window's mean height, {constants['moho_depth']:.0f} m")
        if self.options.ocean:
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
        if is_default and self.plausibility.has_datum and PLATEAU < np.nanmean(surface) < 3 * PLATEAU:
            warn_and_note(
                f"a window whose mean height is over {PLATEAU:.0f} m uses the default Moho depth of 35 km, where 50 to "
                "70 km is usual: give moho_depth (--moho-depth)",
                notes,
            )
        return Plate(**constants)


def _usual_moho(height: float) -> float:
    """The depth of the Earth's Moho, in m, under a region of some mean height of equivalent rock.

    It follows the medians of CRUST1.0 (Laske et al. 2013) over blocks of 10 degrees.
    """
    return float(np.interp(height, [-2200, -1500, 0, 1000, 2700, 5000], [12e3, 18e3, 35e3, 40e3, 52e3, 64e3]))


def _window_mean(values: Values, name: str) -> float:
    """The mean over the cells that have a value."""
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"the grid of {name} has no value in this window")
    return float(values[known].mean())
