"""The keywords of a likelihood fit, and the problem that they pose on each domain."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxflex._arrays import Scalar, as_count, known
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords
from jaxflex.domains.plane.bases import basis_for, check_size
from jaxflex.domains.plane.geometry import Taper, packed_mask
from jaxflex.domains.plane.rectangle import MOHO_DEPTHS, Rectangle, rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions
from jaxflex.domains.sphere.cap import CapOptions, spherical_cap
from jaxflex.domains.sphere.simulation import ShellOptions, checked_lmax, shell_model
from jaxflex.inference.parameters import Bounds, Selection
from jaxflex.methods.likelihood.errors import Bootstrap, ErrorMethod, Sandwich, UnblurredFisher
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.windows.quadrature import Geometry


class SelectionOptions(Keywords):
    """Which parameters are fitted.

    Args:
        fix: values of parameters that are not to be fitted.
        free: parameters to fit that are normally known or absent: `load_depth`, `unexpressed_load_ratio`,
            `moho_depth`, `crust_density`, on the plane `gravity_noise`, and on a sphere `load_density`.
        bounds: (lower, upper) of the search, by parameter. Te is sought from 1 to 300 km by default.
    """

    fix: Values | None = None
    free: Iterable[str] = ()
    bounds: Bounds | None = None

    def selection(self, model: Model) -> Selection:
        return Selection(model, self.fix, self.free, self.bounds)


class BandOptions(Keywords):
    """The window and the wavelengths of a fit on the plane.

    Args:
        taper: `"mirror"` (the default for a full rectangle), `"cosine"` (the default with gaps) or `"none"`.
        min_wavelength: m. The default is 3.5 Moho depths for gravity and no limit for Moho relief, or what
            resampled grids resolve if that is longer.
        max_wavelength: m. The default is no limit.
    """

    taper: Taper | None = None
    min_wavelength: Scalar | None = None
    max_wavelength: Scalar | None = None


class PlaneOptions(PhysicsOptions, BandOptions, SelectionOptions):
    """All that a fit on the plane can be told.

    Args:
        likelihood: `"whittle"`, or `"exact"` for windows of up to 64 x 64.
        errors: `"sandwich"`, `"fisher"` (the paper's unblurred errors) or `"bootstrap"`.
        seed: of the bootstrap.
    """

    likelihood: str = "whittle"
    errors: str = "sandwich"
    seed: int = 0


def default_min_wavelength(model: Model, fixed: Values) -> Scalar:
    """Shorter waves of gravity come from shallow sources and noise, and are so many that they would rule a fit."""
    return MOHO_DEPTHS * model.plate_at(fixed).moho_depth if model.sees_depth else 0.0


def _error_method(domain: Rectangle, options: PlaneOptions) -> ErrorMethod:
    seed = np.asarray(as_count(options.seed, "seed", 0) % 2**32, np.uint32)
    if options.errors == "fisher":
        return UnblurredFisher(domain.through("unblurred"))
    return Bootstrap(seed) if options.errors == "bootstrap" else Sandwich()


def plane_problem(model: Model, geometry: Geometry, mask: Any, options: PlaneOptions, search: Search) -> Problem:
    """The problem of fitting a model to the cells of a grid that `mask` marks, or to all."""
    choose("likelihood", options.likelihood, ("whittle", "exact"))
    choose("errors", options.errors, ("sandwich", "fisher", "bootstrap"))
    selection = options.selection(model)
    exact = options.likelihood == "exact"
    if exact:
        check_size(geometry, packed_mask(mask, geometry))
        if options.errors != "sandwich":
            raise InputError(f"errors={options.errors!r} belongs to the Whittle likelihood; the exact one has its own")
    shortest = options.min_wavelength
    if shortest is None:
        shortest = default_min_wavelength(model, selection.fixed)
    domain = rectangle(geometry, options.taper, mask, shortest, options.max_wavelength)
    basis = None
    if exact:
        if not known(domain.shortest, domain.longest):
            raise InputError("the exact likelihood needs a band that is not traced: give min_wavelength as a number")
        basis = basis_for(geometry, packed_mask(mask, geometry), domain.shortest, domain.longest)
    return Problem(model, domain, selection, search, _error_method(domain, options), basis)


class SphereOptions(ShellOptions, CapOptions, SelectionOptions):
    """All that a fit on a sphere can be told."""


def sphere_problem(body: Body | str, lmax: int, options: SphereOptions, search: Search) -> Problem:
    """The problem of fitting a shell in a cap, which is yet to be centred."""
    body = checked_body(body)
    lmax = checked_lmax(lmax)
    model = shell_model(body, lmax, options)
    selection = options.selection(model)
    return Problem(model, spherical_cap(body, lmax, options), selection, search)
