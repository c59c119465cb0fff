"""The initial loads behind a pair of grids."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._errors import InputError
from jaxflex.domains.plane.frame import Frame
from jaxflex.inference.chart import Chart, Point
from jaxflex.physics.matrices import factor
from jaxflex.physics.model import Model
from jaxflex.windows.mirror import cosines, orders, responses


def initial_loads(model: Model, chart: Chart, point: Point, fields: Float[Array, "2 y x"], frame: Frame) -> np.ndarray:
    """The surface load, and the buried load as Moho relief, in m, within the band.

    Each cosine of a load is regressed on the same cosine of the two fields, with blurred spectra. Where nothing
    leaks this is Forsyth's deconvolution (Simons & Olhede 2013, eq. 37). At the longest wavelengths, where
    that would multiply leakage by k^-4, it falls back toward what the data can tell.
    """
    if frame.mask is not None:
        raise InputError("the loads can be deconvolved only on a full rectangle, and cells are missing")
    k, parameters = frame.waves.k, chart.parameters(point)
    along_y, along_x = (response**2 for response in responses(frame.geometry, frame.waves))
    t11, t12, t21, t22 = model.transfer(k, parameters)
    transfer = jnp.array([[t11, t12], [t21 - chart.shear * t11, t22 - chart.shear * t12]])
    shared, apart = model.buried_load(k, parameters)
    among_loads = jnp.array([[jnp.ones_like(k), shared], [shared, shared**2 + apart**2]])
    cross = (
        along_y
        @ jnp.einsum("lmij,fmij,ij->lfij", among_loads, transfer, model.load_spectrum(k, parameters))
        @ along_x.T
    )
    blurred = along_y @ frame.waves.sample(lambda k: chart.spectrum(k, point)) @ along_x.T
    power, slope, rest = factor(blurred.swapaxes(0, 1))

    basis_y, basis_x = map(cosines, frame.geometry.shape)
    first, second = basis_y @ fields @ basis_x.T
    loads = cross[:, 0] * first / power + (cross[:, 1] - slope * cross[:, 0]) * (second - slope * first) / rest
    p, q, wavenumber = orders(frame.geometry)
    inside = (p + q > 1) & (wavenumber * frame.shortest <= 2 * np.pi) & (wavenumber * frame.longest >= 2 * np.pi)
    surface, buried = basis_y.T @ jnp.where(inside, loads, 0) @ basis_x * chart.amplitude
    plate = model.plate_at(parameters)
    return np.array([surface, buried * plate.surface_contrast / plate.moho_contrast])
