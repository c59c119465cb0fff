"""The binary files that pyshtools writes: netCDF, bshc and NumPy's .npy. They are read without that extra."""

import math
import struct
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxflex._errors import InputError
from jaxflex.io import netcdf
from jaxflex.io.coefficients.field import Coefficients, as_potential, checked, in_unit, normalised
from jaxflex.io.coefficients.table import check_degree
from jaxflex.io.guards import library_errors

NPY = b"\x93NUMPY"
_BSHC_DEGREES = struct.Struct("<2d")


def is_bshc(head: bytes) -> bool:
    """Whether a file begins with a lowest and a highest degree, as little-endian doubles."""
    if len(head) < _BSHC_DEGREES.size:
        return False
    lmin, lmax = _BSHC_DEGREES.unpack_from(head)
    return bool(0 <= lmin <= lmax and 0 < lmax < 1e5 and lmin.is_integer() and lmax.is_integer())


def read_bshc(path: Path, head: bytes, unit: str | None) -> Coefficients | None:
    """Read a bshc file: two degrees, all cosine terms by degree, and then all sine terms. It has no constants.

    None if the file is too long for its degrees, as a bare image may be that begins with whole numbers.
    """
    lmin, lmax = map(int, _BSHC_DEGREES.unpack_from(head))
    count = ((lmax + 1) * (lmax + 2) - lmin * (lmin + 1)) // 2
    needed = _BSHC_DEGREES.size + 2 * 8 * count
    size = path.stat().st_size
    if size > needed:
        return None
    if size < needed:
        raise InputError(f"{path} is cut short: bshc of degree {lmax} takes {needed:,} bytes, and it has {size:,}")
    check_degree(lmax, path)
    degree, order = np.tril_indices(lmax + 1)
    values = np.zeros((2, lmax + 1, lmax + 1))
    values[:, degree[-count:], order[-count:]] = np.fromfile(path, "<f8", offset=_BSHC_DEGREES.size).reshape(2, -1)
    return in_unit(checked(values, str(path)), unit, str(path))


def read_npy(path: Path, unit: str | None) -> Coefficients:
    """An array [cosine or sine, l, m]. It is mapped, so that a shape that the file cannot hold takes no memory."""
    with library_errors(path, "a NumPy array"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    return in_unit(checked(values, str(path)), unit, str(path))


def read_netcdf(path: Path, unit: str | None) -> Coefficients | None:
    """The variables `coeffs` and `errors` on (degree, order). None if there are none, so that it may be a grid."""
    with netcdf.opened(path) as dataset:
        if "coeffs" not in dataset or set(dataset["coeffs"].dims) != {"degree", "order"}:
            return None
        attrs = dataset["coeffs"].attrs
        values = _unfolded(dataset["coeffs"], path)
        errors = _unfolded(dataset["errors"], path) if "errors" in dataset else None
        constants = [float(attrs[name]) for name in ("GM", "r0") if name in attrs]
        phase = int(attrs.get("csphase", 1))

    label = str(path)
    found = normalised(checked(values, label, errors), str(attrs.get("normalization", "4pi")), phase, label)
    if not constants:
        return in_unit(found, unit or attrs.get("units"), label)
    if len(constants) < 2 or not all(0 < constant < math.inf for constant in constants):
        raise InputError(f"{path} needs both a positive GM and a positive r0 to be gravity: is it a magnetic field?")
    if unit is not None:
        raise InputError(f"{path} holds a potential in SI, which takes no unit, not {unit!r}")
    return as_potential(found, *constants)


def _unfolded(variable: xr.DataArray, path: Path) -> NDArray[np.float64]:
    """[cosine or sine, l, m] from one square, which holds C_lm at [l, m] and S_lm at [m - 1, l]."""
    size = variable.sizes["degree"]
    check_degree(size - 1, path)
    if not all(np.array_equal(variable[dim], np.arange(size)) for dim in variable.dims):
        raise InputError(f"{path} must hold every degree and order from 0 to {size - 1}")
    if variable.dtype.kind not in "iuf":
        raise InputError(f"{path} must hold real coefficients, not values of type {variable.dtype}")
    square = variable.transpose("degree", "order").values
    values = np.zeros((2, size, size))
    values[0] = np.tril(square)
    values[1, :, 1:] = np.triu(square, 1).T[:, :-1]
    return values
