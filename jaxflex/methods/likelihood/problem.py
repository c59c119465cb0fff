"""A model, a likelihood and an inference as one value, and the steps that take it from data to estimates.

model x likelihood x inference --> Posterior --> Estimates
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxflex._arrays import (
    Array,
    Module,
    Scalar,
    cast,
    device_memory,
    exact_products,
    float_type,
    frozen,
    has_accelerator,
    known,
    namespace,
)
from jaxflex._errors import InputError
from jaxflex._loops import in_chunks
from jaxflex.domains.domain import Domain, Fields
from jaxflex.inference.anisotropy import AnisotropyTest
from jaxflex.inference.estimates import Estimates, estimates_of
from jaxflex.inference.marginal import Marginal
from jaxflex.inference.maximum import Maximum
from jaxflex.inference.posterior import Inference
from jaxflex.inference.te_curve import NODES
from jaxflex.likelihoods.exact import Basis, Exact
from jaxflex.likelihoods.likelihood import Likelihood
from jaxflex.likelihoods.whittle import Sampling, Sandwich, whittle_likelihood, with_mantle_suited
from jaxflex.models.family import Family
from jaxflex.models.histories import Histories
from jaxflex.models.parameters import Belief, Parameters
from jaxflex.models.presets import ANISOTROPY_WIDENING, LoadModel
from jaxflex.models.selection import Selection, SelectionOptions
from jaxflex.physics.erosion import Erosion
from jaxflex.physics.model import Model
from jaxflex.windows.band import Band

FIELD_NAMES = ("topography", "gravity")
ARRAYS_PER_FIT = 32
"""A generous count of the arrays, each the size of a grid or of the derivatives of its spectra, that a fit holds."""


class Search(Module):
    """How hard a fit tries.

    Attributes:
        tolerance: the search stops this many standard errors from the maximum. By default that is close enough for
            any number that a result shows.
        profile: the parameters that get profile intervals; None for all.
        thorough: whether Te is always scanned from bound to bound, and not only where the maximum is in doubt.
    """

    tolerance: Scalar | None = None
    profile: tuple[str, ...] | None = eqx.field(static=True, default=None)
    thorough: bool = eqx.field(static=True, default=True)


class Question(NamedTuple):
    """What a user asked.

    Attributes:
        physics: the model, before the load model has given it its own spectra.
        basis: the coefficients of the exact likelihood, or None for the Whittle likelihood.
        histories: those of erosion to sum over, if it is unknown.
        all_rows: whether a flexible fit keeps every row of its band and the correlations between them, as a Matern
            fit does. Results stored in version 2 were made so.
    """

    physics: Model
    load_model: LoadModel
    domain: Domain
    search: Search
    errors: Sandwich = Sandwich()
    basis: Basis | None = None
    histories: Histories | None = None
    all_rows: bool = False

    def posed(self, options: SelectionOptions) -> "Problem":
        """This is the one place where the load model decides how a fit is made."""
        load_model = self.load_model
        domain = self.domain
        shortest, longest = domain.span()
        model = load_model.spectra(self.physics, shortest, longest)
        if model.erosion is None and (self.histories or load_model.is_calibrated):
            model = dataclasses.replace(model, erosion=Erosion())  # Every history then shares one program.
        selection = Selection(model, load_model, options.fix, options.free, options.bounds, options.priors)
        parameters = Parameters.of(selection.beliefs(model, load_model, shortest), selection.free, selection.fixed)
        for name in self.search.profile or ():
            model.check_name(name)

        band = Band.of(domain.rows, domain.used())
        search = self.search
        inference: Inference
        if self.histories and (model.target not in selection.free or self.basis is not None):
            raise InputError("erosion 'unknown' needs Te free, and the Whittle likelihood: give a share from 0 to 1")
        if load_model.has_mantle and self.basis is not None:
            raise InputError("mantle_support 'unknown' needs the Whittle likelihood: fix mantle_uplift instead")
        if model.is_directional:
            inference = AnisotropyTest(search.tolerance or 0.05, ANISOTROPY_WIDENING)
        elif not (load_model.is_calibrated or self.histories or load_model.has_mantle):
            inference = Maximum(search.tolerance or 1e-3, 1.0, self._profiled(selection), search.thorough)
        elif model.target in selection.free:
            inference = Marginal(search.tolerance or 0.02, load_model.widening, search.thorough, self.histories)
        else:  # Priors keep the other parameters near normal, so they need no profiles.
            inference = Maximum(search.tolerance or 1e-3, load_model.widening, (), search.thorough)
        precise = self.all_rows or not load_model.is_calibrated
        band = band if precise else band.thinned()
        return Problem(self, model, selection, parameters, band, domain.sampling(precise), inference)

    def _profiled(self, selection: Selection) -> tuple[str, ...]:
        asked = self.search.profile
        if self.basis is not None:
            # Each point on a profile of the exact likelihood costs a whole fit, so by default only Te has one.
            asked = (self.physics.target, *(asked or ()))
        return tuple(name for name in selection.free if asked is None or name in asked)


class Problem(Module):
    """All that a fit needs but the data. Its numbers are leaves, so a new value never causes a compilation."""

    question: Question
    model: Model
    selection: Selection
    parameters: Parameters
    band: Band
    sampling: Sampling
    inference: Inference

    @property
    def domain(self) -> Domain:
        return self.question.domain

    @property
    def load_model(self) -> str:
        return self.question.load_model.name

    @property
    def erosion(self) -> str | Scalar:
        """The keyword that gives its erosion."""
        stated = self.question.physics.erosion
        return "unknown" if self.question.histories else "none" if stated is None else stated.share

    @property
    def mantle_support(self) -> str | None:
        """The keyword that gives its mantle. None if the user fixed or freed the mantle's parameters instead."""
        if self.question.load_model.has_mantle:
            return "unknown"
        return None if "mantle_uplift" in (*self.selection.free, *self.selection.fixed) else "none"

    def model_keywords(self) -> dict[str, Any]:
        """`load_model` and `mantle_support`, as a file records them."""
        return {"load_model": self.load_model, "mantle_support": self.mantle_support}

    def beliefs(self) -> dict[str, Belief]:
        """The range and the prior of each free parameter."""
        beliefs = self.selection.beliefs(self.model, self.question.load_model, self.domain.span()[0])
        return {name: beliefs[name] for name in self.selection.free}

    def prior_warnings(self) -> Iterator[str]:
        """One for each prior that passes the limits of its parameter, or lies wholly outside the user's bounds."""
        for name, ends in self.selection.priors.items():
            if ends is None or np.ndim(ends[0]):
                continue
            parameter = self.beliefs()[name].parameter
            if not known(*ends, parameter.lower, parameter.upper):
                continue
            low, high, lower, upper = map(float, (*ends, parameter.lower, parameter.upper))
            unit = f" {parameter.unit}".rstrip()
            prior = f"the prior on {name}, {low:g} to {high:g}{unit},"
            if name in self.selection.bounds:
                if high <= lower or low >= upper:
                    yield f"{prior} lies outside your bounds of {lower:g} to {upper:g}{unit}: change one of the two"
            elif low < lower or high > upper:
                limit = f"below {lower:g}" if low < lower else f"above {upper:g}"
                yield f"{prior} is cut short, since the model allows no value {limit}{unit}"

    def but(self, **changes: Any) -> "Problem":
        """The same choice of parameters, with some parts of the question changed."""
        return self.question._replace(**changes).posed(SelectionOptions(**self.selection.keywords()))

    def with_data(self, *given: ArrayLike, xp: Any = jnp) -> tuple["Problem", tuple[Array, ...]]:
        """The problem and its fields, checked, and all in the fields' precision. They choose the library, `xp`."""
        fields = [xp.asarray(field) for field in given]
        for index, field in enumerate(fields):
            self.domain.check(field, FIELD_NAMES[index] if index < len(FIELD_NAMES) else f"field {index + 1}")
        dtype = float_type(*fields)
        if self.question.basis is not None and dtype != jnp.float64:
            raise InputError("the exact likelihood needs float64: pass such grids, with jax_enable_x64 on")
        return cast(self, dtype), tuple(field.astype(dtype) for field in fields)

    def scaled(self, data: Sequence[Array]) -> tuple[Family, Fields, Array]:
        """The fields as a likelihood sees them, with the family that describes those, and whether they are sound.

        They are divided by the amplitude of the first, so that float32 holds their powers whatever the units, and
        each of the others has lost its Airy admittance times the first.
        """
        xp = namespace(*data)
        fields = self.domain.levelled(xp.stack(data))
        sizes = frozen(abs(fields).reshape(len(fields), -1).max(axis=1))
        sound = xp.isfinite(fields).all() & (sizes > 0).all()
        amplitude = xp.where(sound, sizes[0], 1)
        first, *others = xp.where(sound, fields, 0) / amplitude
        admittances = tuple(frozen(xp.asarray(each, first.dtype)) for each in self.model.airy_admittances())
        fields = xp.stack(
            [first, *(other - multiple * first for other, multiple in zip(others, admittances, strict=True))]
        )
        return Family(self.model.divided(amplitude), self.parameters, amplitude, admittances), fields, sound

    def likelihood(self, data: Sequence[Array]) -> Likelihood:
        return self.likelihood_of(*self.scaled(data))

    def likelihood_of(self, family: Family, fields: Any, sound: Array, observed: Array | None = None) -> Likelihood:
        """`observed` are the fields' spectra in the window's rows. If they are given, they stand for the fields."""
        observed = self.domain.observe(fields) if observed is None else observed
        whittle = whittle_likelihood(family, self.band, observed[:, self.band.members], sound)
        stated = {*self.selection.priors, *self.selection.bounds}
        if "mantle_uplift" in self.parameters.labels and "mantle_uplift" not in stated:
            whittle = with_mantle_suited(whittle)
        whittle = dataclasses.replace(
            whittle,
            sampling=self.sampling,
            errors=self.question.errors,
            reweighted=isinstance(self.inference, Marginal | AnisotropyTest),
        )
        return whittle if self.question.basis is None else Exact.of(whittle, self.question.basis, fields)

    def batch_size(self) -> int:
        """How many fits of a batch a device makes at once.

        A CPU takes as many as stay in its cache. An accelerator takes as many as its memory holds.
        """
        if self.question.basis is not None:
            return 1
        if not has_accelerator():
            # A curve of Te is already a batch of fits.
            return 1 if isinstance(self.inference, Marginal) else self.domain.batch_size()
        derivatives = NODES * len(self.parameters.labels) * (len(self.band.weight) + len(self.band.rows.nodes))
        numbers = ARRAYS_PER_FIT * (math.prod(self.domain.shape) + 3 * derivatives)
        return max(device_memory() // (8 * numbers), 1)

    def description(self) -> dict[str, Any]:
        """The settings that a reader of the result needs, ready for JSON."""
        question = self.question
        return {
            "gravity_kind": self.model.gravity_kind,
            **self.model_keywords(),
            "erosion": self.erosion,
            "likelihood": "whittle" if question.basis is None else "exact",
            "errors": question.errors.name if question.basis is None else "exact Fisher",
            **self.domain.description(question.physics),
            "observation_height": self.model.observation_height,
            "plate": dataclasses.asdict(self.model.plate),
        }

    def lines(self) -> list[str]:
        """The window and the band in words."""
        return self.domain.lines(self.description())


@eqx.filter_jit
@exact_products
def _solve_one(problem: Problem, data: Sequence[Array]) -> Estimates:
    return estimates_of(problem.inference(problem.likelihood(data)))


@eqx.filter_jit
def solve(problem: Problem, data: Sequence[Array]) -> Estimates:
    """The whole fit as one pure function. Under `vmap` it takes the batch in pieces that suit the device."""
    return in_chunks(_solve_one, problem.batch_size(), problem, data)
