"""The keywords of a likelihood fit, and the problem that they pose on each domain."""

import dataclasses
from collections.abc import Iterable, Mapping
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
from jaxflex.inference.parameters import Bounds, Priors, Selection
from jaxflex.methods.likelihood.errors import Bootstrap, ErrorMethod, Sandwich, UnblurredFisher
from jaxflex.methods.likelihood.problem import Problem, Search
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.flexible import LOAD_MODELS, PlanetaryLoads, RealLoads, flexible, rigid
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Ignorance, Values
from jaxflex.physics.spectra import MATERN
from jaxflex.windows.quadrature import Geometry

OF_THE_MATERN = {"load_variance", "load_smoothness", "load_range", "load_ratio_slope"}
"""A call that fixes or bounds one of these speaks of the Matern model."""


class SelectionOptions(Keywords):
    """The model of the loads, and which of its parameters are fitted.

    Args:
        load_model: `"flexible"`, whose intervals hold under real loads, or `"matern"`, the model of Simons & Olhede
            (2013). None chooses the first, unless the call speaks of the second: it fixes or bounds `load_variance`,
            `load_smoothness`, `load_range` or `load_ratio_slope`, passes `load`, fits Moho relief, or asks for the
            exact likelihood or for Fisher errors.
        fix: values of parameters that are not to be fitted.
        free: parameters to fit that are normally known or absent: on the plane `gravity_noise`. Under the Matern
            model also `load_depth`, `unexpressed_load_ratio`, `moho_depth`, `crust_density` and on a sphere
            `load_density`, which the flexible one always fits.
        bounds: (lower, upper) of the search, by parameter. Te is sought from 1 to 300 km by default.
        priors: (low, high) by parameter: the range that holds 95% of its prior, which is normal on the parameter's
            own scale. None removes a prior.
    """

    load_model: str | None = None
    fix: Values | None = None
    free: Iterable[str] = ()
    bounds: Bounds | None = None
    priors: Priors | None = None

    def speaks_of_matern(self) -> bool:
        return any(isinstance(given, Mapping) and OF_THE_MATERN & given.keys() for given in (self.fix, self.bounds))

    def chosen_load_model(self, gravity_kind: str | None) -> str:
        if self.load_model is not None:
            choose("load_model", self.load_model, LOAD_MODELS)
            return self.load_model
        return "matern" if self.speaks_of_matern() or gravity_kind in ("moho-relief", None) else "flexible"

    def selected(self, model: Model, ignorance: Ignorance) -> tuple[Model, Selection]:
        """A Matern model or its flexible form, whichever was chosen, with the selection among its parameters."""
        if self.chosen_load_model(model.gravity_kind) == "flexible":
            model = flexible(model, ignorance)
        return model, Selection(model, self.fix, self.free, self.bounds, self.priors)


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

    def speaks_of_matern(self) -> bool:
        its_errors = self.likelihood == "exact" or self.errors == "fisher"
        return super().speaks_of_matern() or self.load is not MATERN or its_errors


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
    model, selection = options.selected(model, RealLoads())
    exact = options.likelihood == "exact"
    if model.load_model == "flexible" and (exact or options.errors == "fisher"):
        raise InputError("the exact likelihood and Fisher errors belong to load_model 'matern'")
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
    return Problem(model, domain, selection, search, _error_method(domain, options), basis).on(domain)


class SphereOptions(ShellOptions, CapOptions, SelectionOptions):
    """All that a fit on a sphere can be told."""

    def speaks_of_matern(self) -> bool:
        return super().speaks_of_matern() or self.load != SphereOptions.load


def sphere_problem(body: Body | str, lmax: int, options: SphereOptions, search: Search) -> Problem:
    """The problem of fitting a shell in a cap, which is yet to be centred."""
    body = checked_body(body)
    lmax = checked_lmax(lmax)
    if options.self_gravitation is None:
        is_flexible = options.chosen_load_model(options.gravity_kind) == "flexible"
        options = dataclasses.replace(options, self_gravitation=is_flexible)
    model, selection = options.selected(shell_model(body, lmax, options), PlanetaryLoads())
    domain = spherical_cap(body, lmax, options)
    return Problem(model, domain, selection, search).on(domain)


def reselected(problem: Problem, options: SelectionOptions) -> Problem:
    """The same window and band under another model of the loads, or with other parameters fitted."""
    usual = RealLoads() if isinstance(problem.domain, Rectangle) else PlanetaryLoads()
    model, selection = options.selected(rigid(problem.model), problem.model.ignorance or usual)
    return dataclasses.replace(problem, model=model, selection=selection).on(problem.domain)
