"""Plates of known Te under real loads, for testing an estimator on data that it did not simulate itself.

The surface load is the relief of one place on Earth, and the buried load has the pattern of the Bouguer anomaly of a
distant place. Such loads are not Matern, Gaussian, isotropic or stationary. Both bend a uniform plate whose edges are
mirrored, and the middle of it is observed. The physics is written out again here on purpose: these plates are a check
on the library's model, and must share no code with it.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import boule
import jax
import numpy as np
import pyproj
from jaxtyping import PRNGKeyArray
from scipy import fft, ndimage

from jaxflex._arrays import as_count, as_scalar
from jaxflex._errors import InputError, choose
from jaxflex.prepare.download import earth_grids

SPACING = 20e3
HEIGHT = 10e3
CRUST = 2670.0
MANTLE = 3270.0
MOHO = 35e3
SLAB = 2 * np.pi * 6.6743e-11 * 1e5
"""The attraction of a sheet of 1 kg/m^2, in mGal."""
MAX_CELLS = 256
CONTINENTS = {
    "americas-australia": ((-170, -30, -56, 70), (110, 155, -40, -10)),
    "africa-eurasia": ((-20, 150, -5, 70), (5, 50, -35, -5)),
}
"""Boxes of (west, east, south, north), from which loads are taken."""
HISTORIES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "fresh": lambda own, bend, k: own + bend,
    "half": lambda own, bend, k: own + bend / 2,
    "worn": lambda own, bend, k: own + filtered(bend, 1 / (1 + (k * 600e3 / (2 * np.pi)) ** 2)),
    "planed": lambda own, bend, k: own,
    "lowered": lambda own, bend, k: 0.3 * (own + bend),
    "filled": lambda own, bend, k: np.maximum(own + bend, np.median(own + bend)) + 0.1 * own,
}
"""The topography that erosion leaves, from that of the surface load and that of the buried load's bend."""
MANTLES = {"usual": (250e3, 100.0), "shallow": (150e3, 150.0), "plumes": (350e3, 120.0)}
"""The depth of the mantle's anomalies, and the rms of their uplift in the octave about 1000 km. Both are in m."""


def wavenumbers(cells: int, spacing: float = SPACING) -> np.ndarray:
    """The wavenumbers of the cosine transform of a square grid, in rad/m."""
    return np.hypot(*np.meshgrid(*2 * [np.pi * np.arange(cells) / (cells * spacing)]))


def filtered(field: np.ndarray, gain: Any) -> np.ndarray:
    return fft.idctn(gain * fft.dctn(field, axes=(-2, -1)), axes=(-2, -1))


def middle(field: np.ndarray, cells: int) -> np.ndarray:
    margin = (field.shape[-1] - cells) // 2
    return field[..., margin : margin + cells, margin : margin + cells]


@functools.cache
def _global_splines() -> list[np.ndarray]:
    """Spline coefficients of the relief as equivalent rock and of the gravity disturbance, at 10 arc-minutes."""
    relief, gravity = (grid.values[:, :2160] for grid in earth_grids())
    normal = boule.WGS84.normal_gravity((None, np.linspace(-90, 90, len(gravity))[:, None], HEIGHT))
    rock = np.where(relief < 0, relief * (1 - 1030 / CRUST), relief)
    return [ndimage.spline_filter(grid, mode="grid-wrap") for grid in (rock, gravity - normal)]


def _patch(longitude: float, latitude: float, cells: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Relief and Bouguer anomaly on an azimuthal equidistant projection about a place."""
    x, y = np.meshgrid(*2 * [(np.arange(cells) - (cells - 1) / 2) * spacing])
    east, north = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, R=6371e3)(x, y, inverse=True)
    at = [(north + 90) * 6, (east + 180) * 6]
    relief, disturbance = (
        ndimage.map_coordinates(spline, at, prefilter=False, mode="grid-wrap") for spline in _global_splines()
    )
    return relief, disturbance - filtered(relief, SLAB * CRUST * np.exp(-wavenumbers(cells, spacing) * HEIGHT))


@functools.cache
def places(continents: str, cells: int, spacing: float = SPACING) -> tuple[np.ndarray, ...]:
    """The centres, relief and Bouguer anomaly of patches 5 degrees apart whose middle 1280 km is land."""
    found = []
    for west, east, south, north in CONTINENTS[continents]:
        for latitude in np.arange(south, north, 5.0):
            for longitude in np.arange(west, east, 5.0 / np.cos(np.radians(latitude))):
                if np.mean(_patch(longitude, latitude, 16, 80e3)[0] > 0) > 0.85:
                    found.append(((longitude, latitude), *_patch(longitude, latitude, cells, spacing)))
    return tuple(map(np.array, zip(*found, strict=True)))


def real_loads(
    rng: np.random.Generator, continents: str, cells: int, seen: int, spacing: float = SPACING
) -> np.ndarray:
    """A surface load and two buried ones from distant places, all of the same power from 200 to 600 km."""
    centres, relief, bouguer = places(continents, cells, spacing)
    chosen = [rng.integers(len(centres))]
    for _ in range(2):
        distant = np.all([np.hypot(*(centres - centres[index]).T) > 30 for index in chosen], axis=0)
        chosen.append(rng.choice(np.flatnonzero(distant)))
    turned = [rng.choice([-1, 1]) * np.rot90(bouguer[index], int(rng.integers(4))) for index in chosen[1:]]
    loads = np.array([relief[chosen[0]], *turned])
    loads -= loads.mean(axis=(1, 2), keepdims=True)
    k = wavenumbers(cells, spacing)
    power = np.mean(middle(filtered(loads, (k > 2 * np.pi / 600e3) & (k < 2 * np.pi / 200e3)), seen) ** 2, axis=(1, 2))
    return loads * np.sqrt(power[0] / power)[:, None, None]


def mantle_fields(rng: np.random.Generator, name: str, stiffness: np.ndarray, k: np.ndarray) -> np.ndarray:
    """What anomalies in a viscous half-space add to the topography and to the Bouguer anomaly (Parsons & Daly 1983)."""
    depth, uplift = MANTLES[name]
    if name == "plumes":
        y, x = SPACING * np.indices(k.shape)
        places = rng.uniform(0, SPACING * len(k), (4, 2))
        anomalies = np.sum([np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * 130e3**2)) for a, b in places], axis=0)
    else:
        anomalies = filtered(rng.normal(size=k.shape), 1 / np.maximum(k, k[0, 1]))
    stress = filtered(anomalies, (k > 0) * (1 + k * depth) * np.exp(-k * depth))
    stress *= MANTLE * uplift / filtered(stress, abs(np.log2(np.maximum(k, 1e-9) * 1000e3 / (2 * np.pi))) < 0.5).std()
    rise = filtered(stress, 1 / (MANTLE + stiffness))
    of_moho = filtered(rise, SLAB * (MANTLE - CRUST) * np.exp(-k * (MOHO + HEIGHT)))
    return np.array([rise, of_moho - filtered(stress, SLAB * np.exp(-k * HEIGHT) / (1 + k * depth))])


@dataclasses.dataclass(frozen=True)
class World:
    """A plate and its loads. The estimator is always told that the Moho lies at 35 km.

    Attributes:
        correlation: between the surface and the buried load.
        unexpressed: the power of a buried load that leaves no topography, over that of the surface load.
        cells: along the side of the window.
        missing: the share of its cells, scattered at random, that hold no data.
        history: one of `HISTORIES`.
        margin: the share of the window that is deep sea, the depth of that, and the width of the slope to it.
        mantle: one of `MANTLES`, or None for a mantle that gives no support.
    """

    te: float
    load_depth: float
    moho_depth: float = MOHO
    correlation: float = 0.0
    unexpressed: float = 0.0
    cells: int = 64
    missing: float = 0.0
    history: str = "fresh"
    margin: tuple[float, float, float] | None = None
    mantle: str | None = None

    def mask(self) -> np.ndarray:
        return np.random.default_rng(0).random((self.cells, self.cells)) >= self.missing

    def loads(self, rng: np.random.Generator, continents: str, cells: int) -> np.ndarray:
        return real_loads(rng, continents, cells, self.cells)

    def draw(self, rng: np.random.Generator, continents: str) -> np.ndarray:
        """Topography (m) and Bouguer anomaly (mGal). The buried load has 1/3 to 3 times the surface load's power."""
        cells = max(self.cells + 64, 128)
        surface, own, hidden = self.loads(rng, continents, cells)
        buried = (self.correlation * surface + np.sqrt(1 - self.correlation**2) * own) * 3 ** rng.uniform(-0.5, 0.5)
        hidden = hidden * np.sqrt(self.unexpressed)

        k = wavenumbers(cells)
        stiffness = 1e11 * self.te**3 / (12 * (1 - 0.25**2)) * k**4 / 9.81
        deflection = filtered(surface + buried, -CRUST / (MANTLE + stiffness))
        bend = filtered(buried, -CRUST / (MANTLE + stiffness))
        topography = HISTORIES[self.history](surface + deflection - bend, bend, k)
        # Whatever the topography has become, the Moho and the plate hold it up with the buried loads.
        moho = filtered(topography + buried + hidden, -CRUST / (MANTLE - CRUST + stiffness))
        root = filtered(moho, SLAB * (MANTLE - CRUST) * np.exp(-k * (self.moho_depth + HEIGHT)))
        sheet = filtered(buried + hidden, SLAB * CRUST * np.exp(-k * (self.load_depth + HEIGHT)))
        fields = np.array([topography, root + sheet])
        if self.mantle is not None:
            fields += mantle_fields(rng, self.mantle, stiffness, k)
        return middle(fields if self.margin is None else self._rifted(rng, fields, k), self.cells)

    def _rifted(self, rng: np.random.Generator, fields: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Raised into land, and thinned into sea floor on one side, in Airy balance."""
        assert self.margin is not None
        share, depth, width = self.margin
        land = fields[0] - np.quantile(middle(fields[0], self.cells), 0.01)
        azimuth = rng.uniform(0, 2 * np.pi)
        offshore = SPACING * np.tensordot([np.sin(azimuth), np.cos(azimuth)], np.indices(land.shape), 1)
        offshore -= np.quantile(middle(offshore, self.cells), 1 - share)
        lost = (land + depth) * np.sin(np.pi / 2 * np.clip(offshore / width + 0.5, 0, 1)) ** 2
        return np.array([land - lost, fields[1] + filtered(lost, SLAB * CRUST * np.exp(-k * (MOHO + HEIGHT)))])

    def windows(self, draws: int, continents: str, seed: int = 0) -> np.ndarray:
        """An array indexed [draw, topography or gravity, y, x]."""
        rng = np.random.default_rng([seed, round(self.te), round(self.load_depth)])
        return np.array([self.draw(rng, continents) for _ in range(draws)])


class Grids(NamedTuple):
    """Topography in m and the Bouguer anomaly in mGal, indexed [y, x]."""

    topography: np.ndarray
    gravity: np.ndarray


def under_real_loads(
    key: PRNGKeyArray,
    te: float,
    *,
    cells: int = 64,
    load_depth: float = 15e3,
    moho_depth: float = MOHO,
    load_correlation: float = 0.0,
    unexpressed_load_ratio: float = 0.0,
    erosion: str = "fresh",
    mantle: str | None = None,
    margin: tuple[float, float, float] | None = None,
    continents: str = "americas-australia",
) -> Grids:
    """A uniform plate of known Te, bent by loads that are taken from the grids of `jaxflex.earth_grids`.

    The cells are 20 km wide, the plate has the constants of `jaxflex.Plate()`, and the gravity is a Bouguer anomaly at
    a height of 10 km. The buried load has between a third and three times the power of the surface load. The function
    runs in NumPy, and serves as the `simulator` of `jaxflex.study`.

    Args:
        key: a JAX random key.
        te: m.
        cells: along each side of the window, up to 256.
        load_depth: the depth of the buried load, m.
        moho_depth: m.
        load_correlation: between the surface load and the buried one.
        unexpressed_load_ratio: the power of a buried load that leaves no topography, over that of the surface load.
        erosion: what is left of the topography. `"fresh"` leaves all of it. The buried load's part is reduced to
            `"half"`, `"worn"` away below 600 km, or `"planed"` off. The whole is `"lowered"` to three tenths, or its
            hollows are `"filled"`.
        mantle: support from `"usual"` or `"shallow"` convection, or from `"plumes"`. None gives no support.
        margin: the share of the window that is deep sea, its depth in m, and the width in m of the slope to it.
            The topography then counts the sea as rock of the same weight.
        continents: where the loads come from: `"americas-australia"` or `"africa-eurasia"`.

    Examples:
        >>> plate = jf.synthetic.under_real_loads(key, 40e3)
        >>> plate.topography.shape
        (64, 64)
    """
    choose("erosion", erosion, HISTORIES)
    choose("continents", continents, CONTINENTS)
    if mantle is not None:
        choose("mantle", mantle, MANTLES)
    if as_count(cells, "cells", 8) > MAX_CELLS:
        raise InputError(f"cells may be up to {MAX_CELLS}, not {cells}")
    positive = {"te": te, "load_depth": load_depth, "moho_depth": moho_depth}
    for name, value in (positive | {"unexpressed_load_ratio": unexpressed_load_ratio}).items():
        if as_scalar(value, name) < 0:
            raise InputError(f"{name} cannot be negative, as {value:g} is")
    if abs(as_scalar(load_correlation, "load_correlation")) > 1:
        raise InputError(f"load_correlation must lie between -1 and 1, not {load_correlation:g}")
    if margin is not None and (np.shape(margin) != (3,) or not (0 < margin[0] < 1 and min(margin) > 0)):
        raise InputError(f"margin must be a share between 0 and 1, a depth in m and a width in m, not {margin!r}")
    loads = load_correlation, unexpressed_load_ratio
    world = World(te, load_depth, moho_depth, *loads, cells, history=erosion, margin=margin, mantle=mantle)
    return Grids(*world.draw(np.random.default_rng(np.asarray(jax.random.key_data(key))), continents))
