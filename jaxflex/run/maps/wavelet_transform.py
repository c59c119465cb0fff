"""The fan wavelet transform of a survey: its scales, and the local spectra at chosen nodes."""

import jax
import numpy as np

from jaxflex._arrays import as_scalar, double_precision
from jaxflex._errors import InputError
from jaxflex._keywords import Keywords
from jaxflex.methods.wavelet.spectra import LocalSpectra, local_spectra
from jaxflex.prepare.grids import as_lengths
from jaxflex.prepare.pair import Pair
from jaxflex.prepare.resampling import fill_nearest
from jaxflex.run.maps.wavelet_nodes import Nodes
from jaxflex.windows import morlet

FEWEST_SCALES = 4
Ranges = tuple[np.ndarray, np.ndarray]


class TransformOptions(Keywords):
    """How local spectra are measured.

    Args:
        min_wavelength: m. By default 3.5 Moho depths, or what resampled grids resolve if that is longer.
        max_wavelength: m. At most, and by default, the shorter side of the grids.
        average: the side in m, or (height, width), of a box over which each node's spectra are averaged.
        mirror: whether to mirror the grids at their edges. Otherwise they repeat.
    """

    min_wavelength: float | None = None
    max_wavelength: float | None = None
    average: float | tuple[float, float] | None = None
    mirror: bool = True


def wavelengths_of(nodes: Nodes, options: TransformOptions) -> np.ndarray:
    """The equivalent Fourier wavelength of each scale, in m, longest first."""
    pair = nodes.pair
    if options.min_wavelength is None:
        shortest = float(pair.default_min_wavelength(nodes.gravity_kind))
    else:
        shortest = as_scalar(options.min_wavelength, "min_wavelength")
    if shortest < 0:
        raise InputError(f"min_wavelength cannot be negative, as {shortest:g} is")
    nyquist = 2 * max(pair.spacing)
    shortest = max(shortest, nyquist)

    longest = min(np.multiply(pair.topography.shape, pair.spacing))
    if options.max_wavelength is not None:
        longest = min(as_scalar(options.max_wavelength, "max_wavelength"), longest)
    if longest < shortest or (wavelengths := morlet.wavelengths(shortest, longest)).size < FEWEST_SCALES:
        raise InputError(
            f"wavelengths from {shortest:g} to {longest:g} m hold fewer than {FEWEST_SCALES} wavelet scales: "
            "widen min_wavelength and max_wavelength, or take larger grids"
        )
    return wavelengths


def _boxes(pair: Pair, rows: np.ndarray, columns: np.ndarray, average: object) -> tuple[Ranges, Ranges]:
    """The (start, stop) of the rows and of the columns that are averaged about each node. Edges cut a box short."""
    sides = as_lengths(average, "average", "(height, width)")
    down, across = (int(side / cell / 2 + 1e-9) for side, cell in zip(sides, pair.spacing, strict=True))
    if not (down or across):
        raise InputError(f"average is in metres and must span at least two cells, not {average!r}")
    height, width = pair.topography.shape
    return (
        (np.maximum(rows - down, 0), np.minimum(rows + down + 1, height)),
        (np.maximum(columns - across, 0), np.minimum(columns + across + 1, width)),
    )


def measure(nodes: Nodes, wavelengths: np.ndarray, anomaly: str, options: TransformOptions) -> LocalSpectra:
    """The spectra of the topography and one kind of gravity anomaly, indexed [scale, node]."""
    if not isinstance(options.mirror, bool | np.bool_):
        raise InputError(f"mirror must be True or False, not {options.mirror!r}")
    pair = nodes.pair

    # The transform is kept only on the rows and columns that hold a node, unless boxes need all of them.
    rows, row_of_node = np.unique(nodes.rows, return_inverse=True)
    columns, column_of_node = np.unique(nodes.columns, return_inverse=True)
    flat_index = row_of_node * columns.size + column_of_node
    boxes = None
    if options.average is not None:
        boxes = _boxes(pair, rows, columns, options.average)
        rows, columns = (np.arange(size) for size in pair.topography.shape)

    gaps = ~np.isfinite(pair.topography + pair.gravity)
    fields = np.array([fill_nearest(np.where(gaps, np.nan, field)) for field in (pair.topography, pair.gravity)])
    fan = morlet.Fan(fields, pair.spacing, options.mirror)
    kinds = nodes.gravity_kind, anomaly
    spectra = np.empty((len(LocalSpectra._fields), wavelengths.size, flat_index.size))
    with double_precision():
        for scale, k in enumerate(2 * np.pi / wavelengths):
            coefficients = fan(k, rows, columns)
            spectra[:, scale] = local_spectra(
                coefficients, jax.device_put(k), boxes, flat_index, nodes.conversion, nodes.model, kinds
            )
    return LocalSpectra(*spectra)
