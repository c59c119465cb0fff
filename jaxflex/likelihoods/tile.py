"""The exact Gaussian likelihood of one tile, under a plate whose rigidity and loads vary from place to place.

    data = T z + noise,    C = T P T' + N,    -log L = (log det C + data' C^-1 data) / 2

z is white noise, whose power P varies with the roughness of the terrain. T colours it with each load's spectrum, bends
the plate under it and observes the result. A variable plate couples wavenumbers. A window that assumes a uniform one
discards that coupling, and C keeps it. The mantle has P = 1 everywhere, whatever the terrain above it. The error of a
map of sediments has its power where that map is thick.

T is the model's own response on a uniform plate, plus the further deflection where the rigidity departs from that. The
latter is solved by Galerkin's method on cosines (Kirby & Swain 2008, eq. A4).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxflex._arrays import Array, cast, namespace, take
from jaxflex._linalg import inverse, inverse_root
from jaxflex._loops import by_forward_jacobian
from jaxflex.likelihoods.likelihood import Covariance, Likelihood, Uncertainty, one_by_one
from jaxflex.likelihoods.whittle import Whittle
from jaxflex.models.family import Family
from jaxflex.models.parameters import Local, Parameters, Point
from jaxflex.models.smoothness import FIELDS, with_fields
from jaxflex.physics.column import Column
from jaxflex.physics.loads import safe_root
from jaxflex.physics.matrices import square, total
from jaxflex.physics.plate import rigidity
from jaxflex.physics.sheet import bending_moments
from jaxflex.windows.cosines import Coefficients
from jaxflex.windows.tile import PLATE_WAVE, Tile

LEAKAGE = 0.05
"""The share of the power just beyond the plate's shortest wave that leaks into a cosine of the data."""
HELD_UP = 0.05
"""The fraction of a load that the plate must support elastically at a wavelength, for the load to be reported there."""

Weights = Float[Array, "fields combinations"]
Flexibilities = tuple[Float[Array, "modes modes"], ...]
"""The inverse of the plate's stiffness matrix, for each of the two kinds of deflection in `TileOperator`."""
UniformPlate = tuple[Any, ...]
Solver = Callable[[int, Coefficients], Coefficients]
"""A function from a kind of deflection (0 or 1) and a load to the deflection."""


class TileOperator(NamedTuple):
    """The terms of the linear map T of a tile, at one point of the solver.

    There are two kinds of deflection: with the surface, and under a surface that erosion keeps level.

    Attributes:
        excess: the rigidity beyond that of the uniform plate, over the surface gravity, on the tile's points.
        powers: the local factor on the power of each source, there. None stands for 1 everywhere.
        uniform: each field for one unit of each source, on the uniform plate.
        sinking: each kind of deflection for one unit of each source, on the uniform plate.
        support: the load that holds one metre of each kind of deflection on it, in kg/m^2.
        bent: each field for one metre of each kind of deflection.
        noise: the covariance of the fields in each coefficient of the data.
    """

    excess: Float[Array, "y x"]
    powers: tuple[Float[Array, "y x"] | None, ...]
    uniform: Float[Array, "sources fields modes"]
    sinking: Float[Array, "sources 2 modes"]
    support: Float[Array, "2 modes"]
    bent: Float[Array, "2 fields modes"]
    noise: Float[Array, "fields fields"]


def _uniform_plate(family: Family, point: Point, k: Array, beyond: Array) -> UniformPlate:
    """The response of the uniform plate, as spectral densities. Waves of wavenumber `beyond` leak into the data.

    The gains come in two parts: of the sources that follow the surface load's spectrum, and of those with their own.
    """
    model = family.model
    values = family.values(point)
    lithosphere = model.lithosphere(k, values)
    plate = lithosphere.plate

    measures = model.measures(lithosphere, family.admittances)
    ways = lambda column: column.moho - column.levelled, lambda column: column.levelled
    rows = model.sources(lithosphere, [*measures, *ways])

    def gains_of(source: int, spectrum: Array) -> Array:
        return jnp.stack([safe_root(spectrum) * row[source] for row in rows])

    own = model.own_spectra(k, values)
    of_surface = model.surface_spectrum(k, values)
    relative = [gains_of(source, of_surface) for source in rows[0] if source not in own]
    absolute = [gains_of(source, spectrum) for source, spectrum in own.items()]
    bent = [[measure(column) + 0 * k for measure in measures] for column in (Column(1.0, 1.0), Column(0.0, 1.0))]
    support = jnp.stack([1 / lithosphere.compliance, 1 / lithosphere.compliance - plate.surface_contrast])

    noise = LEAKAGE * jnp.array(square(model.spectrum(beyond, values, family.admittances)))[..., 0]
    for index, observable in enumerate(model.observables):
        if (white := observable.noise_spectrum(beyond, values)) is not None:
            noise = noise.at[index, index].add(jnp.squeeze(white))
    return rigidity(values["te"], plate) / plate.surface_gravity, relative, absolute, support, jnp.array(bent), noise


@by_forward_jacobian
def _expansion(family: Family, point: Point, k: Array, beyond: Array) -> tuple[UniformPlate, UniformPlate]:
    """`_uniform_plate`, and its derivative along each coordinate. One loop makes those, so it is compiled once."""

    def along(axis: Point) -> tuple[UniformPlate, UniformPlate]:
        return jax.jvp(lambda each: _uniform_plate(family, each, k, beyond), (point,), (axis,))

    values, derivatives = jax.lax.map(along, jnp.eye(len(point), dtype=point.dtype))
    # Each part then has any batch axis that its own derivative has.
    return jax.tree.map(lambda each: each + 0 * point[0], (take(values, 0), derivatives))


class TileLikelihood(Likelihood):
    """The likelihood of one tile.

    A point holds the coordinates of `family`, and then the coefficients of each of `FIELDS` except the constant.

    Attributes:
        whittle: the likelihood of a uniform plate under stationary loads, on the same data.
        whole: the parameters with the fields among them.
        combinations: the combinations of the tile's cosines, as `Tile.combinations` gives them.
        on_plate: the same, as weights on the plate's cosines.
        data: the combinations of each field.
        probes: vectors whose squares add up to the identity, or do so on average. They give the trace in the score.
        sediment_power: P of the error of the sediments, if the model has that as its last source.
    """

    family: Family
    valid: Bool[Array, ""]
    whittle: Whittle
    whole: Parameters
    tile: Tile
    combinations: Float[Array, "combinations modes"]
    on_plate: Float[Array, "combinations plate_modes"]
    data: Weights
    probes: Float[Array, "probes data"]
    sediment_power: Float[Array, "y x"] | None = None

    @classmethod
    def of(
        cls, whittle: Likelihood, tile: Tile, combinations: Array, fields: Array, probes: int | None
    ) -> "TileLikelihood":
        """Build it from the scaled fields of `whittle`. With `probes=None` the score is exact, at thrice the cost."""
        assert isinstance(whittle, Whittle)
        data = tile.data.analyse(fields) @ combinations.T
        vectors = np.eye(data.size)
        if probes is not None:
            vectors = np.random.default_rng(0).choice([-1, 1], (probes, data.size)) / math.sqrt(probes)
        whole = with_fields(whittle.parameters, len(tile.fields.modes) - 1)
        on_plate = combinations @ tile.overlaps
        vectors = vectors.astype(data.dtype)
        return cls(whittle.family, whittle.valid, whittle, whole, tile, combinations, on_plate, data, vectors)

    @property
    def pilot(self) -> Whittle:
        return self.whittle

    @property
    def parameters(self) -> Parameters:
        return self.whole

    def _parts(self, point: Point) -> tuple[Array, ...]:
        count = len(self.family.parameters.start)
        return point[:count], *point[count:].reshape(len(FIELDS), -1)

    def _wavenumbers(self) -> Coefficients:
        """The constant mode stands for the waves that are longer than the plate."""
        k = jnp.asarray(self.tile.cosines.modes.k)
        return k.at[0].set(k[1] / 2)

    def _expansion(self, point: Point) -> tuple[UniformPlate, UniformPlate]:
        beyond = jnp.full(1, 2.4 * jnp.pi / (PLATE_WAVE * self.tile.shortest), point.dtype)
        return _expansion(self.family.without_priors(), self._parts(point)[0], self._wavenumbers(), beyond)

    def operator(self, plate: UniformPlate, *fields: Coefficients) -> TileOperator:
        te, *amplitudes = (self.tile.fields.synthesise(jnp.pad(field, (1, 0))) for field in fields)
        stiffness, relative, absolute, support, bent, noise = plate
        gains = jnp.stack([*relative, *absolute]) * self.tile.cosines.modes.cell**0.5
        of_surface, of_others = (jnp.exp(2 * amplitude) for amplitude in amplitudes)
        powers = [of_surface, *[of_others] * (len(relative) - 1), *[None] * len(absolute)]
        if self.sediment_power is not None:
            powers[-1] = self.sediment_power
        return TileOperator(
            excess=stiffness * jnp.expm1(3 * te),
            powers=tuple(powers),
            uniform=gains[:, :-2],
            sinking=gains[:, -2:],
            support=support,
            bent=bent,
            noise=noise * self.tile.data.modes.cell,
        )

    # The plate

    def _curvatures(self) -> tuple[Coefficients, Coefficients, Coefficients]:
        """The factors that the derivatives xx, yy and xy put on each mode."""
        modes = self.tile.cosines.modes
        return modes.kx**2, modes.ky**2, modes.kx * modes.ky

    def _carried(self, excess: Float[Array, "y x"], deflection: Coefficients) -> Coefficients:
        """The load that the excess rigidity holds up under a deflection, in kg/m^2."""
        bases = self.tile.cosines, self.tile.cosines, self.tile.sines
        factors = self._curvatures()
        curvatures = [basis.synthesise(factor * deflection) for basis, factor in zip(bases, factors, strict=True)]
        moments = bending_moments(3 * [excess], curvatures, self.family.model.plate.poisson_ratio)
        return total(factor * basis.analyse(each) for basis, factor, each in zip(bases, factors, moments, strict=True))

    def _bending(self, excess: Float[Array, "y x"]) -> Float[Array, "modes modes"]:
        """The matrix of `_carried`."""
        of_cosines = self.tile.cosines.products(excess)
        factors = self._curvatures()
        poisson = self.family.model.plate.poisson_ratio
        along_x, along_y, _ = bending_moments(3 * [of_cosines], factors, poisson)
        twisting = bending_moments(3 * [self.tile.sines.products(excess)], factors, poisson)[2]
        return total(
            factor[:, None] * moment for factor, moment in zip(factors, (along_x, along_y, twisting), strict=True)
        )

    def _flexibilities(self, operator: TileOperator) -> Flexibilities:
        bending = self._bending(operator.excess)
        identity = jnp.eye(len(bending), dtype=bending.dtype)
        roots = [inverse_root(bending + identity * support) for support in operator.support]
        return tuple(root.T @ root for root in roots)

    def _pull_back(
        self, operator: TileOperator, solve: Solver, on_plate: Float[Array, "fields *batch modes"]
    ) -> list[Array]:
        """T' times some weights on each field's cosines: one array for each source."""

        def weighed(gains: Array) -> Array:
            return total(gain * each for gain, each in zip(gains, on_plate, strict=True))

        on_deflections = [weighed(gains) for gains in operator.bent]
        further = [operator.support[way] * solve(way, each) - each for way, each in enumerate(on_deflections)]
        return [
            weighed(gains) + sinking[0] * further[0] + sinking[1] * further[1]
            for gains, sinking in zip(operator.uniform, operator.sinking, strict=True)
        ]

    # The covariance

    def _covariance(self, operator: TileOperator, flexibilities: Flexibilities) -> Float[Array, "data data"]:
        """The covariance C of the data. A combination that is only padding gets unit variance, and has no effect."""
        combinations = self.combinations
        each_datum = jnp.kron(jnp.eye(len(self.data), dtype=combinations.dtype)[..., None], self.on_plate[None])
        transfer = self._pull_back(operator, lambda way, load: load @ flexibilities[way], each_datum)
        weighted = [
            part if power is None else part @ self.tile.cosines.products(power)
            for part, power in zip(transfer, operator.powers, strict=True)
        ]
        spare = jnp.tile(~combinations.any(axis=1), len(self.data)).astype(combinations.dtype)
        noise = jnp.kron(operator.noise, combinations @ combinations.T) + jnp.diag(spare)
        return total(left @ right.T for left, right in zip(weighted, transfer, strict=True)) + noise

    def _sources(
        self, operator: TileOperator, flexibilities: Flexibilities, weights: Weights
    ) -> Float[Array, "sources y x"]:
        """T' times some weights on the data, on the tile's points. Its derivative needs that of no matrix."""

        def solve(way: int, load: Coefficients) -> Coefficients:
            def resist(deflection: Coefficients) -> Coefficients:
                return operator.support[way] * deflection + self._carried(operator.excess, deflection)

            return jax.lax.custom_linear_solve(resist, load, lambda _, load: load @ flexibilities[way], symmetric=True)

        return self.tile.cosines.synthesise(jnp.stack(self._pull_back(operator, solve, weights @ self.on_plate)))

    def _half_variance(
        self, operator: TileOperator, flexibilities: Flexibilities, weights: Weights
    ) -> Float[Array, ""]:
        """weights' C weights / 2, without forming C."""
        squares = self._sources(operator, flexibilities, weights) ** 2
        on_cosines = weights @ self.combinations
        pairs = zip(squares, operator.powers, strict=True)
        of_loads = jnp.mean(total(each if power is None else power * each for each, power in pairs))
        return (of_loads + jnp.sum(on_cosines * (operator.noise @ on_cosines))) / 2

    def _factored(
        self, point: Point, plate: UniformPlate
    ) -> tuple[TileOperator, Flexibilities, Float[Array, "data data"]]:
        """The tile's operator, the plate's flexibilities, and the triangular matrix that whitens the data."""
        operator = self.operator(plate, *self._parts(point)[1:])
        flexibilities = self._flexibilities(operator)
        return operator, flexibilities, inverse_root(self._covariance(operator, flexibilities))

    def _misfit_of(self, whiten: Float[Array, "data data"]) -> Float[Array, ""]:
        return jnp.sum((whiten @ self.data.ravel()) ** 2) / 2 - jnp.log(whiten.diagonal()).sum()

    def _misfit_at(self, point: Point) -> Float[Array, ""]:
        return self._misfit_of(self._factored(point, self._expansion(point)[0])[2])

    def _scoring_at(self, point: Point) -> tuple[Local, tuple[Array, Array], Weights]:
        """The value, the gradient and the average information (Gilmour, Thompson & Cullis 1995).

        With a = C^-1 data, the gradient is (tr(C^-1 dC) - a' dC a) / 2, and the trace is the mean of the second term
        over draws from the model. The curvature (dC a)' C^-1 (dC a) / 2 has the Fisher matrix as its expectation. It
        needs no matrix dC, and it is large where the loads really are, which is where the data are informative.

        The loads and the whitened data cost little more, and so need no program of their own.
        """
        plate, derivatives = self._expansion(point)
        operator, flexibilities, whiten = self._factored(point, plate)
        white = jnp.vstack([whiten @ self.data.ravel(), self.probes])
        weights = (white @ whiten).reshape(-1, *self.data.shape)

        def near(step: Point, *fields: Coefficients) -> TileOperator:
            """The tile's operator to first order in a step of the uniform parameters."""
            moved = jax.tree.map(lambda value, slopes: value + jnp.tensordot(step, slopes, 1), plate, derivatives)
            return self.operator(moved, *fields)

        def score_potential(parts: tuple[Array, ...]) -> Array:
            operator = near(*parts)
            halves = jax.vmap(lambda each: self._half_variance(operator, flexibilities, each))(weights)
            return halves[1:].sum() - halves[0]

        def covariance_times_weights(*parts: Array) -> Array:
            return jax.grad(self._half_variance, 2)(near(*parts), flexibilities, weights[0]).ravel()

        # Each part of the point moves only a part of the operator, so their derivatives cost less apart.
        uniform, *fields = self._parts(point)
        parts = jnp.zeros_like(uniform), *fields
        changes = whiten @ jnp.hstack(
            [jax.jacfwd(covariance_times_weights, index)(*parts) for index in range(len(parts))]
        )
        gradient = jnp.concatenate(jax.grad(score_potential)(parts))
        local = Local(self._misfit_of(whiten), gradient, changes.T @ changes / 2)
        return local, self._loads(point, operator, flexibilities, weights[0]), white[0].reshape(self.data.shape)

    def _in_own_precision(self, function: Callable, point: Point) -> Array:
        """Call a function in the precision of the tile's bases, whatever the precision of the solver."""
        dtype = self.tile.overlaps.dtype
        return cast(one_by_one(function, cast(self, dtype), point.astype(dtype)), point.dtype)

    def misfit(self, point: Point) -> Float[Array, "*batch"]:
        return self._in_own_precision(TileLikelihood._misfit_at, point)

    def misfit_scoring(self, point: Point) -> Local:
        return self._in_own_precision(TileLikelihood._scoring_at, point)[0]

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        """The log-density of the combinations of cosines, which are not orthonormal."""
        count = len(self.data) * self.combinations.any(axis=1).sum()
        return -self.misfit(point) - count * namespace(point).log(math.sqrt(2 * math.pi) * self.family.amplitude)

    def uncertainty(self, point: Point, precision: Covariance, sought: int | None = None) -> Uncertainty:
        information = self.misfit_scoring(point).curvature + precision
        anchoring = self.family.anchoring(self._parts(point)[0])
        return Uncertainty(information, inverse(information), self.log_likelihood(point), anchoring)

    def _loads(
        self, point: Point, operator: TileOperator, flexibilities: Flexibilities, weights: Weights
    ) -> tuple[Array, Array]:
        """The expected surface and buried loads given the data, in m of surface and of Moho, on the plate's cosines.

        Where a plate holds up none of a load, the two cannot be told apart, and any amount of one may cancel the other.
        So those waves are left out. The curvature is that of the uniform plate under the loads.
        """
        cosines = self.tile.cosines
        sources = cosines.analyse(jnp.array(operator.powers[:2]) * self._sources(operator, flexibilities, weights)[:2])

        model = self.family.model
        values = self.family.values(self._parts(point)[0])
        k = self._wavenumbers()
        amplitude = self.family.amplitude * jnp.sqrt(model.surface_spectrum(k, values) * cosines.modes.cell)
        in_step, independent = model.loads[1].amplitudes(k, values)
        assert in_step is not None and independent is not None
        buried = (in_step * sources[0] + independent * sources[1]) * model.plate.surface_contrast
        lithosphere = model.lithosphere(k, values)
        held_up = lithosphere.stiffness / model.plate.surface_gravity * lithosphere.compliance
        deflection = amplitude * (sources[0] * model.plate.surface_contrast + buried) * lithosphere.compliance
        loads = amplitude * (held_up > HELD_UP) * jnp.stack([sources[0], buried / model.plate.moho_contrast])
        return loads, jnp.linalg.norm(k**2 * deflection)

    def examine(self, point: Point) -> tuple[Float[Array, "2 modes"], float, float]:
        """The loads, the root mean square curvature that they give, and the p-value of a test of the fit.

        Where the model holds, the whitened data have unit variance in each band of wavelength and in each direction.
        """
        _, (loads, curvature), white = self._in_own_precision(TileLikelihood._scoring_at, point)
        used = self.combinations.any(axis=1)
        if not used.any():
            return loads, np.nan, np.nan
        shares = self.combinations[used] ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        modes = self.tile.data.modes
        band = np.argsort(np.argsort(shares @ modes.k)) * 4 // len(shares)
        direction = shares @ np.cos(2 * np.arctan2(modes.ky, modes.kx))
        patterns = np.array([*(band == np.arange(4)[:, None]), direction])
        scores = (white[:, used] ** 2 - 1) @ patterns.T / np.sqrt(2 * np.sum(patterns**2, axis=1) + 1e-12)
        return loads, curvature, special.chdtrc(scores.size, np.sum(scores**2))
