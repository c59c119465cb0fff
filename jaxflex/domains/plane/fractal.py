"""Fractal loads on a periodic plate of any rigidity: the synthetic models of Kirby & Swain (2008, 2009)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxflex._arrays import as_scalar, known
from jaxflex._errors import InputError
from jaxflex.domains.deviates import noise
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.simulation import Grid
from jaxflex.domains.simulation import Simulation
from jaxflex.physics.erosion import Erosion, check_simulated, erosion_of
from jaxflex.physics.flexure import SEA_WATER, GriddedPlate, checked_grid, converged, deflection, gridded_plate, settle
from jaxflex.physics.gravity import attraction
from jaxflex.physics.model import Model, flexure_model
from jaxflex.physics.parker import relief_gravity
from jaxflex.physics.plate import DEFAULT_PLATE, Plate
from jaxflex.windows.quadrature import Geometry

_SEMI_AXES = (600e3, 1200e3)
"""The semi-axes of the plateau of `ellipse`, along y and x, m."""
_RAMP = 600e3
"""The width of its slope, m."""


def _wavenumbers(geometry: Geometry) -> Float[np.ndarray, "y k"]:
    rows, columns = geometry.shape
    dy, dx = geometry.spacing
    return 2 * np.pi * np.hypot(np.fft.fftfreq(rows, dy)[:, None], np.fft.rfftfreq(columns, dx))


def _filtered(grid: Grid, gain: ArrayLike) -> Grid:
    return jnp.fft.irfft2(jnp.fft.rfft2(grid) * gain, grid.shape)


def _fractal(key: PRNGKeyArray, geometry: Geometry, dimension: float) -> Grid:
    """A surface of zero mean and unit expected variance, whose power falls as k^(2 dimension - 8)."""
    k = _wavenumbers(geometry)
    gain = np.where(k > 0, k / k.max(), np.inf) ** (dimension - 4)
    variance = np.fft.irfft2(gain**2, geometry.shape)[0, 0]
    return _filtered(noise(key, geometry.shape, jnp.result_type(float)), gain / np.sqrt(variance))


def _second_field(surface: Grid, moho: Grid, geometry: Geometry, model: Model, ocean: bool) -> Grid:
    """The Moho itself, or its attraction, to which free-air gravity adds that of the surface."""
    plate = model.plate
    height = model.observation_height
    if model.gravity_kind == "moho-relief":
        return moho
    ceiling = jnp.minimum(surface - plate.water_depth, height)
    overlap = float(jnp.max(moho - ceiling)) - plate.moho_depth
    if overlap >= 0:
        raise InputError(
            f"the Moho rises {overlap:.0f} m above the surface or the observations: "
            "lower load_variance, load_power_ratio or unexpressed_load_ratio"
        )
    relief = np.asarray(moho, float)
    gravity = jnp.asarray(
        relief_gravity(relief, geometry.spacing, height + plate.moho_depth, plate.moho_contrast, periodic=True)
    )
    if model.gravity_kind == "bouguer":
        return gravity
    kernel = attraction(jnp.asarray(_wavenumbers(geometry)), height + plate.water_depth)
    return gravity + _filtered(_surface_mass(surface, plate, ocean), kernel)


def _surface_mass(surface: Grid, plate: Plate, ocean: bool) -> Grid:
    """The mass of the relief in kg/m^2, with the sea that fills its hollows."""
    return plate.surface_contrast * surface - (SEA_WATER * jnp.minimum(surface, 0) if ocean else 0)


def _deflection_beneath(surface: Grid, buried: Grid, sheet: GriddedPlate, ocean: bool) -> Grid:
    """The deflection when the final surface is known, and only the Moho gives way (2009, eq. 11)."""
    plate = sheet.plate
    weight = _surface_mass(surface, plate, ocean) + plate.moho_contrast * buried
    return converged(settle(sheet, weight, plate.moho_contrast), sheet)


def _within(value: Any, name: str, low: float, high: float = np.inf) -> float:
    number = as_scalar(value, name)
    if not low <= number <= high:
        limits = f"be at least {low:g}" if high == np.inf else f"lie between {low:g} and {high:g}"
        raise InputError(f"{name} must {limits}, not {number:g}")
    return number


def world(
    key: PRNGKeyArray,
    te: ArrayLike,
    *,
    shape: tuple[int, int],
    spacing: float | tuple[float, float],
    gravity_kind: str,
    plate: Plate = DEFAULT_PLATE,
    observation_height: float = 0.0,
    te_y: ArrayLike | None = None,
    ocean: bool = False,
    topography: ArrayLike | None = None,
    load_variance: float = 500.0**2,
    load_power_ratio: float = 1.0,
    load_correlation: float = 0.0,
    fractal_dimension: float = 2.5,
    unexpressed_load_ratio: float = 0.0,
    unexpressed_max_wavelength: float | None = None,
    erosion: str | float = "none",
) -> Simulation:
    """Draw fractal loads at the surface and the Moho, bend a plate under them, and compute its gravity.

    The grids are periodic; cut a window from them to get edges like those of real data. The Moho attracts by
    Parker's series. Free-air gravity adds the surface as a thin sheet, which at the sheet's own level is the
    simple Bouguer slab. The result has JAX's default precision, and cannot be computed under `jit` or `vmap`.

    The loads' power falls as k^(2 `fractal_dimension` - 8), as in Kirby & Swain (2008, 2009), and the plate obeys the
    equation of `jaxflex.physics.deflection`. Relief is in m, and gravity in mGal.

    Args:
        key: a JAX random key. One key gives the same fractal surfaces whatever the plate and the noise.
        te: m, one number or a grid.
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the plate's constants.
        observation_height: the height of the gravity above sea level, m.
        te_y: makes the plate orthotropic, as in `jaxflex.physics.deflection`.
        ocean: whether sea water fills whatever ends below zero.
        topography: the final surface, m, if it is prescribed. The surface load is then whatever leaves it,
            so `load_variance` times `load_power_ratio` sets the buried load alone.
        load_variance: the expected variance of the surface load, m^2.
        load_power_ratio: f^2, the power of the buried load's weight over that of the surface load's.
        load_correlation: between the two loads.
        fractal_dimension: the fractal dimension of every load, from 2 (smooth) to 3 (rough).
        unexpressed_load_ratio: the power of a further buried load, over that of the surface load. It comes with
            the surface load that cancels its topography, and so is noise in the gravity: type I of Kirby & Swain.
        unexpressed_max_wavelength: m. Longer waves are removed from that load; 250 km gives their type II.
        erosion: `"none"`, or the share of the buried load's topography that is gone.

    Raises:
        InputError: for input that describes no world, as when the Moho would break the surface.
        RuntimeError: if the plate's deflection does not converge.

    Examples:
        >>> world = jf.synthetic.world(key, 30e3, shape=(64, 64), spacing=20e3, gravity_kind="bouguer")
        >>> world.gravity.shape
        (64, 64)
    """
    if not known(*jax.tree.leaves((key, te, te_y, topography, plate, load_variance, load_power_ratio))):
        raise InputError("world cannot run under jit, vmap or grad; jaxflex.physics.deflection can")
    geometry = checked_geometry(shape, spacing)
    model = flexure_model(plate, gravity_kind, as_scalar(observation_height, "observation_height"))
    load_rms = _within(load_variance, "load_variance", 0) ** 0.5
    load_ratio = _within(load_power_ratio, "load_power_ratio", 0) ** 0.5
    correlation = _within(load_correlation, "load_correlation", -1, 1)
    dimension = _within(fractal_dimension, "fractal_dimension", 2, 3)
    unexpressed_ratio = _within(unexpressed_load_ratio, "unexpressed_load_ratio", 0) ** 0.5
    check_simulated(erosion)
    eroded = (erosion_of(erosion) or Erosion()).share
    if topography is not None and (correlation or eroded):
        name = "load_correlation" if correlation else "erosion"
        raise InputError(f"{name} cannot be chosen with topography, which decides the surface load")

    surface_load, independent, unexpressed = (
        load_rms * _fractal(each, geometry, dimension) for each in jax.random.split(key, 3)
    )
    if unexpressed_max_wavelength is not None:
        longest = _within(unexpressed_max_wavelength, "unexpressed_max_wavelength", 2 * min(geometry.spacing))
        if not unexpressed_ratio:
            raise InputError("unexpressed_max_wavelength has no effect while unexpressed_load_ratio is 0")
        unexpressed = _filtered(unexpressed, _wavenumbers(geometry) >= 2 * np.pi / longest)
    # The relief of the Moho that weighs as much as a metre of the surface.
    as_moho = plate.surface_contrast / plate.moho_contrast
    buried = as_moho * load_ratio * (correlation * surface_load + (1 - correlation**2) ** 0.5 * independent)
    unexpressed = as_moho * unexpressed_ratio * unexpressed + eroded * buried
    buried = (1 - eroded) * buried
    sheet = gridded_plate(surface_load, te, te_y, geometry.spacing, plate, ocean)

    if topography is None:
        bent = deflection(surface_load, te, spacing=spacing, plate=plate, buried_load=buried, te_y=te_y, ocean=ocean)
        surface = surface_load + bent
    else:
        surface = checked_grid(topography, "topography", geometry.shape).astype(surface_load.dtype)
        bent = _deflection_beneath(surface, buried, sheet, ocean)
    if unexpressed_ratio or eroded:
        buried = buried + unexpressed
        bent = bent + _deflection_beneath(jnp.zeros_like(surface), unexpressed, sheet, ocean)
    moho = buried + bent
    return Simulation(surface, _second_field(surface, moho, geometry, model, ocean), moho, surface - bent, buried)


def ellipse(
    *, shape: tuple[int, int], spacing: float | tuple[float, float], inside: float = 110e3, outside: float = 20e3
) -> Float[np.ndarray, "y x"]:
    """The elastic thickness, in m, of the wide plateau of Kirby & Swain (2008, section 4.1), centred on the grid.

    The plateau measures 2400 km along x and 1200 km along y. A half cosine joins it to the plain, which begins
    at the ellipse whose semi-axes are 600 km longer. The paper's grid has 256 x 256 cells of 20 km.

    Args:
        shape: (rows, columns).
        spacing: m, one number or (dy, dx).
        inside: Te of the plateau, m.
        outside: Te of the plain, m.

    Examples:
        >>> te = jf.synthetic.ellipse(shape=(256, 256), spacing=20e3)
        >>> float(te.min()), float(te.max())
        (20000.0, 110000.0)
    """
    geometry = checked_geometry(shape, spacing)
    inside = _within(inside, "inside", 0)
    outside = _within(outside, "outside", 0)
    y, x = ((np.arange(n) - (n - 1) / 2) * d for n, d in zip(geometry.shape, geometry.spacing, strict=True))
    # Bisect for how far each cell lies along the ramp.
    share = np.full(geometry.shape, 0.5)
    for step in 0.5 ** np.arange(2, 32):
        minor, major = (axis + share * _RAMP for axis in _SEMI_AXES)
        share += np.where(np.hypot(y[:, None] / minor, x / major) > 1, step, -step)
    return outside + (inside - outside) * (1 + np.cos(np.pi * share)) / 2
