"""Maps by the fan wavelet method of Kirby & Swain (2008, 2009): each node's local spectra are inverted for Te."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError, choose
from jaxflex.methods.scan import search_ranges
from jaxflex.methods.wavelet.inversion import MISFITS, invert
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.devices import spread, worker_count
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.dataset import Layers
from jaxflex.run.maps.method import MapMethod, MapPlan
from jaxflex.run.maps.plates import constants_of, with_plates
from jaxflex.run.maps.wavelet_nodes import Nodes, choose_nodes
from jaxflex.run.maps.wavelet_transform import TransformOptions, measure, wavelengths_of

BLOCK = 512
"""Nodes that are inverted together: few enough for their spectra to stay in the cache."""
UNITS = {"te": "m", "te_low": "m", "te_high": "m", "admittance_noise": "mGal/m"}


class WaveletOptions(TransformOptions):
    """How local spectra are measured and inverted.

    Args:
        load_depth: the depth of the buried loads, m below sea level. By default they lie at the Moho.
        bounds: the bounds of `te`, and of `load_power_ratio` where that is fitted.
        misfit: `"jackknife"` weighs the squared real coherency or the admittance by its errors (Kirby & Swain 2009).
            `"wavelength"` weighs the squared modulus of the coherency or the admittance by wavelength (2008).
    """

    load_depth: float | None = None
    bounds: Mapping[str, tuple[float, float]] | None = None
    misfit: str = "jackknife"


def _known_parameters(nodes: Nodes, load_depth: float | None) -> dict[str, np.ndarray]:
    """The depth of the buried loads at each node, if it is given. It stays between the sea floor and the Moho."""
    if load_depth is None:
        return {}
    if nodes.gravity_kind == "moho-relief":
        raise InputError("load_depth has no effect on gravity_kind 'moho-relief'; it needs gravity")
    load_depth = as_scalar(load_depth, "load_depth")
    plate = nodes.model.plate
    if not 0 <= load_depth <= np.nanmax(plate.moho_depth):
        raise InputError(f"load_depth must lie between sea level and the Moho, not at {load_depth:g} m")
    return {"load_depth": np.clip(load_depth, plate.water_depth, plate.moho_depth)}


def _invert_block(shared: tuple[jax.Array, jax.Array, str, str], block: Any) -> dict[str, jax.Array]:
    k, ranges, method, misfit = shared
    # Devices split the first axis, and the inversion wants the nodes on the last.
    spectra, model, known = jax.tree.map(jnp.transpose, block)
    return invert(k, spectra, model, known, ranges, method, misfit)


def _layers(found: Chunk) -> Layers:
    te_first = sorted(found, key=lambda name: not name.startswith("te"))
    return {name: (found[name], UNITS.get(name, "")) for name in te_first}


class Wavelets(WaveletOptions, MapMethod):
    """The base of the three wavelet methods. A subclass's name tells the inversion which spectra to fit."""

    windowed = False

    def plan(self, area: Area) -> MapPlan:
        choose("misfit", self.misfit, MISFITS)
        if self.name == "wavelet-joint" and self.misfit != "jackknife":
            raise InputError("method 'wavelet-joint' needs misfit 'jackknife' to weigh admittance against coherence")
        ranges = search_ranges(self.bounds, ("te", "load_power_ratio"))
        if self.name == "wavelet-coherence" and "load_power_ratio" in (self.bounds or {}):
            raise InputError("method 'wavelet-coherence' takes the load ratio from the data, so it cannot be bounded")

        nodes = choose_nodes(area.survey, area.step, area.region, area.land_only)
        known = _known_parameters(nodes, self.load_depth)
        wavelengths = wavelengths_of(nodes, self)
        by_node = measure(nodes, wavelengths, "bouguer", self), nodes.model, known
        k = 2 * np.pi / wavelengths[:, None]
        chunk_size = BLOCK * worker_count()

        def estimate(indices: np.ndarray) -> Chunk:
            # Blocks are always full, so that maps of any size share one compiled program.
            padded = np.resize(indices, chunk_size)
            blocks = jax.tree.map(lambda values: values.take(padded, axis=-1).T, by_node)
            with double_precision():
                found = spread(_invert_block, (k, ranges, self.name, self.misfit), blocks)
            return {name: values[: len(indices)] for name, values in found.items()}

        return MapPlan(
            nodes.centers,
            estimate,
            layers=lambda found: with_plates(
                _layers(found), area.survey, lambda _: None, constants_of(nodes.model.plate)
            ),
            chunk_size=chunk_size,
            task_name="node",
            settings={"min_wavelength": wavelengths[-1], "max_wavelength": wavelengths[0]},
            notes=nodes.notes,
        )


class WaveletCoherence(Wavelets):
    """The Bouguer coherency, by load deconvolution."""

    name = "wavelet-coherence"


class WaveletAdmittance(Wavelets):
    """The free-air admittance, with one load ratio at all wavelengths."""

    name = "wavelet-admittance"


class WaveletJoint(Wavelets):
    """The Bouguer coherency and the free-air admittance together, with one load ratio."""

    name = "wavelet-joint"


WAVELET_METHODS = {method.name: method for method in (WaveletCoherence, WaveletAdmittance, WaveletJoint)}
