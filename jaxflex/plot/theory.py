"""The model itself, without data: Figures 1 to 3 of Simons & Olhede (2013)."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxflex._arrays import as_count, double_precision
from jaxflex._errors import InputError
from jaxflex.domains.plane.simulation import Simulation, simulate
from jaxflex.physics.curves import admittance, coherence
from jaxflex.physics.model import flexure_model
from jaxflex.physics.plate import Plate
from jaxflex.physics.spectra import MATERN
from jaxflex.plot import panels, style

PAPER_PLATE = Plate(crust_density=2670.0, mantle_density=3300.0, youngs_modulus=1.4e11)
SHAPE = (128, 128)
SPACING = 10e3
NODES = SPACING * (np.arange(SHAPE[1]) + 0.5)
CRUST_COLOR = "#e3cfa6"
MANTLE_COLOR = "#9db8a5"

THICKNESSES = (10e3, 20e3, 40e3, 80e3)
POWER_RATIOS = (0.1, 0.3, 1.0, 3.0, 10.0)
CORRELATIONS = (-0.75, -0.4, 0.0, 0.4, 0.75)
BURIED_ONLY = 1e24
"""A ratio of load powers that stands for infinity."""
HELD = {"te": 40e3, "load_power_ratio": 1.0, "load_correlation": 0.0}
"""The values of the parameters that do not vary in a row of response curves."""
WAVELENGTHS = np.geomspace(50, 5000, 300)
"""The wavelengths of the response curves, km."""
MATERN_LOADS = ((1e6, 0.5, 30e3), (1e6, 2.0, 30e3), (1e6, 2.0, 100e3))


class _Section(NamedTuple):
    """The relief of the two interfaces along a line, m."""

    title: str
    surface: np.ndarray | jax.Array
    moho: np.ndarray | jax.Array


def _simulated(seed: int, parameters: dict[str, float], plate: Plate) -> Simulation:
    key = jax.random.key(as_count(seed, "seed", least=0))
    with double_precision():
        fields = simulate(key, parameters, shape=SHAPE, spacing=SPACING, gravity_kind="bouguer", plate=plate)
    return jax.device_get(fields)


def flexure(
    *,
    te: float = 20e3,
    load_power_ratio: float = 0.3,
    load_correlation: float = 0.0,
    plate: Plate = PAPER_PLATE,
    seed: int = 0,
) -> Figure:
    """Sections through a simulated plate: each load as it is laid down, after it has bent the plate, and their sum.

    After Simons & Olhede (2013), Figure 1. The Bouguer gravity stands above the final section.

    Args:
        te: the elastic thickness, m.
        load_power_ratio: the ratio of the power of the buried load to the surface load.
        load_correlation: between the two.
        plate: the plate's constants; by default the paper's.
        seed: chooses the random loads.

    Examples:
        >>> figure = jf.plot.flexure(te=40e3)
    """
    parameters = {"te": te, "load_power_ratio": load_power_ratio, "load_correlation": load_correlation}
    parameters |= {"load_variance": 4e6, "load_smoothness": 2.0, "load_range": 40e3}
    both = _middle_row(_simulated(seed, parameters, plate))
    # The plate is linear, so the same draw without its buried load separates the two responses.
    top = _middle_row(_simulated(seed, parameters | {"load_power_ratio": 0.0}, plate))
    flat = np.zeros_like(NODES)
    sections = {
        "a": _Section("Initial surface load", both.surface_load, flat),
        "b": _Section("Surface load in equilibrium", top.topography, top.moho),
        "c": _Section("Initial buried load", flat, both.buried_load),
        "d": _Section("Buried load in equilibrium", both.topography - top.topography, both.moho - top.moho),
        "e": _Section("Final topography and Moho", both.topography, both.moho),
    }
    deepest = min(np.min(section.moho) for section in sections.values())
    highest = max(np.max(section.surface) for section in sections.values())
    floor = (deepest - plate.moho_depth) / 1e3 - 4
    ceiling = highest / 1e3 + 3

    figure = style.blank(12, 6)
    graphs = figure.subplot_mosaic("abg;cde", sharex=True)
    for letter, section in sections.items():
        _draw_section(graphs[letter], section, plate, floor)
        style.tidy(graphs[letter], title=section.title, ylabel="Height (km)", ylim=(floor, ceiling))
    for letter in "cde":
        graphs[letter].set(xlabel="Distance (km)", xlim=NODES[[0, -1]] / 1e3)
    moho_height = -plate.moho_depth / 1e3
    for name, height in (("crust", moho_height / 2), ("mantle", (floor + moho_height) / 2)):
        graphs["a"].text(NODES.mean() / 1e3, height, name, ha="center", va="center", color=style.INK)
    graphs["g"].plot(NODES / 1e3, both.gravity, color=style.INK, label="gravity")
    style.tidy(graphs["g"], title="Bouguer gravity", ylabel="Anomaly (mGal)")
    figure.suptitle(f"$T_e$ = {te / 1e3:g} km,  $f^2$ = {load_power_ratio:g},  $r$ = {load_correlation:g}")
    return figure


def _middle_row(fields: Simulation) -> Simulation:
    return Simulation(*(grid[SHAPE[0] // 2] for grid in fields))


def _draw_section(axes: Axes, section: _Section, plate: Plate, floor: float) -> None:
    """The crust, and the mantle down to `floor`, in km above sea level."""
    x = NODES / 1e3
    surface = (section.surface - plate.water_depth) / 1e3
    moho = (section.moho - plate.moho_depth) / 1e3
    axes.fill_between(x, moho, surface, color=CRUST_COLOR, linewidth=0)
    axes.fill_between(x, floor, moho, color=MANTLE_COLOR, linewidth=0)
    axes.plot(x, surface, color="#7a5a1e", linewidth=1.2, label="surface")
    axes.plot(x, moho, color="#2f5d46", linewidth=1.2, label="Moho")


def response_curves(*, gravity_kind: str = "bouguer", plate: Plate = PAPER_PLATE) -> Figure:
    """Admittance and coherence as Te, the load power ratio and the load correlation vary in turn.

    After Simons & Olhede (2013), Figure 2. What does not vary is held at Te = 40 km, f^2 = 1 and r = 0.

    Args:
        gravity_kind: `"bouguer"`, `"free-air"` or `"moho-relief"`.
        plate: the plate's constants; by default the paper's.

    Examples:
        >>> figure = jf.plot.response_curves(gravity_kind="free-air")
    """
    # A row each: the parameter, its values, the size of its unit in SI, its symbol, and what is held.
    families = (
        ("te", THICKNESSES, 1e3, "$T_e$ (km)", "$f^2$ = 1, $r$ = 0"),
        ("load_power_ratio", POWER_RATIOS, 1, "$f^2$", "$T_e$ = 40 km, $r$ = 0"),
        ("load_correlation", CORRELATIONS, 1, "$r$", "$T_e$ = 40 km, $f^2$ = 1"),
    )

    def curve(function: Callable[..., Any], **changes: float) -> np.ndarray:
        wavenumber = 2e-3 * np.pi / WAVELENGTHS
        with double_precision():
            return np.asarray(function(wavenumber, HELD | changes, gravity_kind=gravity_kind, plate=plate))

    figure = style.blank(10, 9.5)
    graphs = figure.subplots(3, 2)
    for (left, right), (name, values, size, symbol, title) in zip(graphs, families, strict=True):
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(values)))
        for value, colour in zip(values, colours, strict=True):
            line = {"color": colour, "label": f"{value / size:g}"}
            right.plot(WAVELENGTHS, curve(coherence, **{name: value}), **line)
            if name == "te":
                left.plot(WAVELENGTHS, curve(admittance, te=value, load_power_ratio=0.0), **line)
                left.plot(WAVELENGTHS, curve(admittance, te=value, load_power_ratio=BURIED_ONLY), "--", color=colour)
            else:
                left.plot(WAVELENGTHS, curve(admittance, **{name: value}), **line)
        for axes, quantity in ((left, "admittance"), (right, "coherence")):
            axes.set_title(title)
            panels.label_spectrum(axes, quantity, gravity_kind, WAVELENGTHS)
        style.legend(right, title=symbol, loc="center left", bbox_to_anchor=(1, 0.5))

    # Under buried loads alone the admittance can be enormous, so the surface loads set the scale.
    largest = np.abs(curve(admittance, load_power_ratio=0.0)).max()
    top = (1.1 if gravity_kind == "free-air" else 0.1) * largest
    style.tidy(graphs[0, 0], title=r"$f^2$ = 0 (solid) and $f^2 = \infty$ (dashed)", ylim=(-2.5 * largest, top))
    return figure


def matern(loads: Sequence[tuple[float, float, float]] = MATERN_LOADS, *, seed: int = 0) -> Figure:
    """Matern spectra, each above a field drawn from it (Simons & Olhede 2013, Figure 3).

    Args:
        loads: for each column, `load_variance` in m^2, `load_smoothness`, and `load_range` in m.
        seed: chooses the random numbers, which all the fields share.

    Examples:
        >>> figure = jf.plot.matern([(250e3, 0.5, 400e3), (250e3, 2.0, 100e3)])
    """
    names = ("load_variance", "load_smoothness", "load_range")
    try:
        columns = [dict(zip(names, load, strict=True)) for load in loads]
    except (TypeError, ValueError):
        columns = []
    if not columns:
        raise InputError(f"loads must list one or more ({', '.join(names)}), not {loads!r}")
    wavelength = np.geomspace(2 * SPACING, 4 * SPACING * SHAPE[1], 200) / 1e3
    figure = style.blank(4.2 * len(columns), 6.4)
    above, below = figure.subplots(2, len(columns), squeeze=False, height_ratios=(1, 1.1))
    for graph, picture, column in zip(above, below, columns, strict=True):
        load = flexure_model().checked(column, complete=False)
        variance, smoothness, length = (load[name] for name in names)
        with double_precision():
            density = variance * np.asarray(MATERN(jnp.asarray(2e-3 * np.pi / wavelength), load)) / 1e6
        graph.plot(wavelength, density, color=style.BLUE)
        graph.sharey(above[0])
        title = rf"$\sigma$ = {variance**0.5:.4g} m,  $\nu$ = {smoothness:g},  $\rho$ = {length / 1e3:g} km"
        style.tidy(graph, yscale="log", title=title, ylabel="Spectral density (m² km²)")
        style.wavelength_axis(graph, wavelength)
        field = _simulated(seed, {"te": 30e3, "load_power_ratio": 0.0, **load}, PAPER_PLATE).surface_load
        panels.field(picture, field, NODES, NODES, "", "m", style.TOPOGRAPHY_COLORS)
    return figure
