"""The keywords of a likelihood fit, and the problem that they pose on each domain."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxflex._arrays import Scalar, as_count, as_scalar, known
from jaxflex._errors import InputError, choose
from jaxflex._keywords import Keywords
from jaxflex.domains.plane.bases import basis_for, check_size
from jaxflex.domains.plane.geometry import Taper, packed_mask, suits_slepian
from jaxflex.domains.plane.rectangle import MOHO_DEPTHS, Rectangle, rectangle
from jaxflex.domains.plane.simulation import PhysicsOptions
from jaxflex.domains.sphere.cap import CapOptions, spherical_cap
from jaxflex.domains.sphere.simulation import ShellOptions, checked_lmax, shell_model
from jaxflex.likelihoods.whittle import Sandwich
from jaxflex.methods.likelihood.errors import Bootstrap, UnblurredFisher
from jaxflex.methods.likelihood.problem import Problem, Question, Search
from jaxflex.models.histories import HISTORIES, Histories
from jaxflex.models.presets import LoadModel, PlanetaryLoads, RealLoads
from jaxflex.models.selection import SelectionOptions
from jaxflex.physics.anisotropy import ELLIPSES, POLAR_NAMES
from jaxflex.physics.bodies import Body, checked_body
from jaxflex.physics.erosion import is_unknown
from jaxflex.physics.model import Model
from jaxflex.physics.spectra import MATERN
from jaxflex.windows.band import Band
from jaxflex.windows.quadrature import Geometry


class BandOptions(Keywords):
    """The window and the wavelengths of a fit on the plane.

    Args:
        taper: `"mirror"` (the default for a full rectangle), `"slepian"` (the flexible model's with gaps), `"cosine"`
            (the Matern's with gaps) or `"none"`.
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


def _shortest(model: Model, options: PlaneOptions) -> Scalar:
    """Shorter waves of gravity come from shallow sources and noise, and are so many that they would rule a fit."""
    if options.min_wavelength is not None:
        return as_scalar(options.min_wavelength, "min_wavelength")
    if not model.sees_depth:
        return 0.0
    fix = options.fix if isinstance(options.fix, Mapping) else {}
    return MOHO_DEPTHS * as_scalar(fix.get("moho_depth", model.plate.moho_depth), "moho_depth")


def _errors(domain: Rectangle, options: PlaneOptions) -> Sandwich:
    seed = np.asarray(as_count(options.seed, "seed", 0) % 2**32, np.uint32)
    if options.errors == "fisher":
        unblurred = domain.through("unblurred")
        band = Band.of(unblurred.rows, unblurred.used())
        return UnblurredFisher(dataclasses.replace(band, weight=band.weight * domain.share()))
    return Bootstrap(seed, domain.window, domain.waves) if options.errors == "bootstrap" else Sandwich()


def histories_of(erosion: Any) -> Histories | None:
    return Histories.of(HISTORIES) if is_unknown(erosion) else None


def default_taper(load_model: LoadModel, geometry: Geometry, mask: Any, shortest: Scalar) -> Taper | None:
    """None leaves the choice to the domain."""
    suits = load_model.taper_for_gaps == "slepian" and suits_slepian(geometry, packed_mask(mask, geometry), shortest)
    return "slepian" if suits else None


def _check_directional(options: PlaneOptions) -> None:
    for name in ("taper", "likelihood", "errors"):
        if getattr(options, name) != getattr(PlaneOptions, name):
            raise InputError(f"the test of anisotropy has its own window and errors, so it takes no {name}")
    if is_unknown(options.erosion):
        raise InputError("the test of anisotropy cannot sum over histories of erosion: give a share from 0 to 1")
    for given in (options.fix, options.bounds, options.priors):
        if isinstance(given, Mapping) and (names := sorted(given.keys() & {*ELLIPSES, *POLAR_NAMES})):
            raise InputError(f"the test of anisotropy needs {names[0]} free, with its own bounds and prior")


def plane_problem(model: Model, geometry: Geometry, mask: Any, options: PlaneOptions, search: Search) -> Problem:
    """The problem of fitting a model to the cells of a grid that `mask` marks, or to all."""
    choose("likelihood", options.likelihood, ("whittle", "exact"))
    choose("errors", options.errors, ("sandwich", "fisher", "bootstrap"))
    if model.is_directional:
        _check_directional(options)
    load_model = options.preset(model.gravity_kind, RealLoads())
    exact = options.likelihood == "exact"
    packed = packed_mask(mask, geometry)
    if load_model.is_calibrated and (exact or options.errors == "fisher"):
        raise InputError("the exact likelihood and Fisher errors belong to load_model 'matern'")
    if exact:
        check_size(geometry, packed)
        if options.errors != "sandwich":
            raise InputError(f"errors={options.errors!r} belongs to the Whittle likelihood; the exact one has its own")
    shortest = _shortest(model, options)
    taper = default_taper(load_model, geometry, mask, shortest) if options.taper is None else options.taper
    domain = rectangle(geometry, taper, mask, shortest, options.max_wavelength, model.is_directional)
    basis = None
    if exact:
        if not known(domain.shortest, domain.longest):
            raise InputError("the exact likelihood needs a band that is not traced: give min_wavelength as a number")
        basis = basis_for(geometry, packed, domain.shortest, domain.longest)
    errors = _errors(domain, options)
    return Question(model, load_model, domain, search, errors, basis, histories_of(options.erosion)).posed(options)


class SphereOptions(ShellOptions, CapOptions, SelectionOptions):
    """All that a fit on a sphere can be told."""

    def speaks_of_matern(self) -> bool:
        return super().speaks_of_matern() or self.load != SphereOptions.load


def sphere_problem(body: Body | str, lmax: int, options: SphereOptions, search: Search) -> Problem:
    """The problem of fitting a shell in a cap, which is yet to be centred."""
    body = checked_body(body)
    lmax = checked_lmax(lmax)
    load_model = options.preset(options.gravity_kind, PlanetaryLoads(body=body.name))
    if options.self_gravitation is None:
        options = dataclasses.replace(options, self_gravitation=load_model.has_self_gravitation)
    physics = shell_model(body, lmax, options)
    domain = spherical_cap(body, lmax, options)
    return Question(physics, load_model, domain, search, histories=histories_of(options.erosion)).posed(options)


def reselected(problem: Problem, options: SelectionOptions) -> Problem:
    """The same window and band under another model of the loads, or with other parameters fitted."""
    question = problem.question
    usual = RealLoads() if isinstance(problem.domain, Rectangle) else PlanetaryLoads(body=question.load_model.body)
    flexible = question.load_model if question.load_model.is_calibrated else usual
    return question._replace(load_model=options.preset(problem.model.gravity_kind, flexible)).posed(options)
