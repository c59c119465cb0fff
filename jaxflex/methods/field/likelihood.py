"""The exact Gaussian likelihood of one tile, under a plate whose rigidity and loads vary from place to place.

    data = T z + noise,    C = T P T' + N,    -log L = (log det C + data' C^-1 data) / 2

z is white noise, whose power P varies with the roughness of the ground. T colours it with each load's spectrum, bends
the plate under it and observes the result. A variable plate couples wavenumbers. A window that assumes a uniform one
discards that coupling, and C keeps it. The plate is solved by Galerkin's method on cosines (Kirby & Swain 2008,
eq. A4).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxflex.inference.family import Family
from jaxflex.inference.objective import Local
from jaxflex.inference.parameters import Point
from jaxflex.methods.field.cosines import Coefficients
from jaxflex.methods.field.tile import PLATE_WAVE, Observed, Tile
from jaxflex.physics.column import Column
from jaxflex.physics.loads import UnexpressedLoad
from jaxflex.physics.matrices import mirrored, total
from jaxflex.physics.plate import compliance, rigidity
from jaxflex.physics.sheet import bending_moments

FIELDS = ("te", "surface load", "buried load")
"""What varies over a tile, each as the logarithm of a factor on the model's uniform value."""
PROBES = 96
"""Random vectors in the trace of the score. They add 1 / PROBES to the variance of an estimate."""
LEAKAGE = 0.05
"""The share of the power just beyond the plate's shortest wave that leaks into a cosine of the data."""

Weights = Float[Array, " data"]
Sources = Float[Array, "sources modes"]
Solver = Callable[[Coefficients], Coefficients]


class Ground(NamedTuple):
    """A tile at one point of the solver, as the linear map T needs it.

    Attributes:
        rigidity: over the surface gravity, on the tile's points.
        powers: the local factor on the power of each source of load, there.
        uniform: each field for one unit of each source, on a plate of the mean Te.
        sinking: the deflection of that plate, likewise. It is 0 for a load that leaves no topography on any plate.
        compliance: of that plate.
        bent: each field for one metre of deflection.
        noise: the covariance of the fields in each coefficient of the data.
        buoyancy: the sum of the two jumps in density.
    """

    rigidity: Float[Array, "y x"]
    powers: Float[Array, "sources y x"]
    uniform: Float[Array, "sources 2 modes"]
    sinking: Float[Array, "sources modes"]
    compliance: Coefficients
    bent: Float[Array, "2 modes"]
    noise: Float[Array, "2 2"]
    buoyancy: Float[Array, ""]


class TileLikelihood(eqx.Module):
    """A point holds the coordinates of `family`, and then the modes of each of `FIELDS` but the constant."""

    family: Family
    tile: Tile
    observed: Observed

    def _parts(self, point: Point) -> tuple[Array, ...]:
        count = len(self.family.parameters.start)
        return point[:count], *point[count:].reshape(len(FIELDS), -1)

    def _wavenumbers(self) -> Coefficients:
        """The constant mode stands for the waves that are longer than the plate."""
        k = jnp.asarray(self.tile.cosines.modes.k)
        return k.at[0].set(k[1] / 2)

    def ground(self, point: Point) -> Ground:
        return self._ground(*self._parts(point))

    def _ground(self, uniform_point: Point, *fields: Coefficients) -> Ground:
        te, surface, buried = (jnp.exp(self.tile.fields.synthesise(jnp.pad(field, (1, 0)))) for field in fields)
        family = self.family
        model = family.model
        values = family.values(uniform_point)
        k = self._wavenumbers()
        lithosphere = model.lithosphere(k, values)
        plate = lithosphere.plate

        amplitude = jnp.sqrt(model.surface_spectrum(k, values) * self.tile.cosines.modes.cell)
        by_field = model.observed_sources(lithosphere, family.shear)
        sinking = model.sources(lithosphere, lambda column: column.moho)
        expressed = {source: not isinstance(model.loads[source], UnexpressedLoad) for source in sinking}
        topography, second = (each.measure(Column(1.0, 1.0), lithosphere) + 0 * k for each in model.observables)

        beyond = jnp.full(1, 2.4 * jnp.pi / (PLATE_WAVE * self.tile.shortest), k.dtype)
        noise = LEAKAGE * jnp.array(mirrored(list(family.spectrum(beyond, uniform_point)[:, 0])))
        if (white := model.observables[1].noise_spectrum(beyond, values)) is not None:
            noise = noise.at[1, 1].add(white)
        return Ground(
            rigidity=rigidity(values["te"] * te, plate) / plate.surface_gravity,
            powers=jnp.stack([buried if source else surface for source in sinking]) ** 2,
            uniform=jnp.array([[amplitude * field[source] for field in by_field] for source in sinking]),
            sinking=jnp.stack([amplitude * sinking[source] * expressed[source] for source in sinking]),
            compliance=compliance(lithosphere.stiffness, plate),
            bent=jnp.stack([topography, second - family.shear[0] * topography]),
            noise=noise * self.tile.data.modes.cell,
            buoyancy=jnp.asarray(plate.surface_contrast + plate.moho_contrast, k.dtype),
        )

    def resistance(self, ground: Ground, deflection: Coefficients) -> Coefficients:
        """The load that a deflection holds up by bending and by buoyancy, in kg/m^2."""
        bases = self.tile.cosines, self.tile.cosines, self.tile.sines
        factors = self._curvatures()
        curvatures = [basis.synthesise(factor * deflection) for basis, factor in zip(bases, factors, strict=True)]
        moments = bending_moments(3 * [ground.rigidity], curvatures, self.family.model.plate.poisson_ratio)
        carried = (
            factor * basis.analyse(moment) for basis, factor, moment in zip(bases, factors, moments, strict=True)
        )
        return sum(carried, ground.buoyancy * deflection)

    def _curvatures(self) -> tuple[Coefficients, Coefficients, Coefficients]:
        """The factors that the derivatives xx, yy and xy put on each mode."""
        modes = self.tile.cosines.modes
        return modes.kx**2, modes.ky**2, modes.kx * modes.ky

    def plate_solver(self, ground: Ground) -> Solver:
        """The inverse of `resistance`, through its matrix."""
        of_cosines = self.tile.cosines.products(ground.rigidity)
        of_sines = self.tile.sines.products(ground.rigidity)
        factors = self._curvatures()
        poisson = self.family.model.plate.poisson_ratio
        by_column = [factor[None] for factor in factors]
        along_x, along_y, _ = bending_moments(3 * [of_cosines], by_column, poisson)
        moments = along_x, along_y, bending_moments(3 * [of_sines], by_column, poisson)[2]
        identity = jnp.eye(len(of_cosines), dtype=of_cosines.dtype)
        matrix = total(factor[:, None] * moment for factor, moment in zip(factors, moments, strict=True))
        inverse = cho_solve((jnp.linalg.cholesky(matrix + ground.buoyancy * identity), True), identity)
        return lambda load: load @ inverse

    def pull_back(self, ground: Ground, solver: Solver, weights: Weights) -> Sources:
        """T' times some weights on the data."""
        return self._to_sources(ground, solver, weights.reshape(2, -1) @ self.observed.on_plate)

    def _to_sources(self, ground: Ground, solver: Solver, on_plate: Float[Array, "2 modes"]) -> Sources:
        """The plate's response is the uniform one's, plus what variation adds."""
        on_deflection = ground.bent[0] * on_plate[0] + ground.bent[1] * on_plate[1]
        resist = functools.partial(self.resistance, ground)
        on_load = jax.lax.custom_linear_solve(resist, on_deflection, lambda _, load: solver(load), symmetric=True)
        on_sources = ground.uniform[:, 0] * on_plate[:1] + ground.uniform[:, 1] * on_plate[1:]
        return on_sources + ground.sinking * (on_load / ground.compliance - on_deflection)[None]

    def _noise(self, ground: Ground) -> Float[Array, "data data"]:
        """A spare combination gets unit variance, and so counts for nothing."""
        combinations = self.observed.combinations
        spare = jnp.tile(~combinations.any(axis=1), 2).astype(combinations.dtype)
        return jnp.kron(ground.noise, combinations @ combinations.T) + jnp.diag(spare)

    def covariance(self, ground: Ground, solver: Solver) -> Float[Array, "data data"]:
        on_plate = self.observed.on_plate
        each_datum = jnp.kron(jnp.eye(2, dtype=on_plate.dtype), on_plate).reshape(2 * len(on_plate), 2, -1)
        transfer = jax.vmap(lambda weights: self._to_sources(ground, solver, weights), out_axes=1)(each_datum)
        surface, buried = (self.tile.cosines.products(power) for power in ground.powers[:2])
        terms = (part @ (buried if source else surface) @ part.T for source, part in enumerate(transfer))
        return total(terms) + self._noise(ground)

    def _half_variance(self, ground: Ground, solver: Solver, weights: Weights) -> Float[Array, ""]:
        """weights' C weights / 2, without forming C."""
        sources = jax.vmap(self.tile.cosines.synthesise)(self.pull_back(ground, solver, weights))
        on_cosines = weights.reshape(2, -1) @ self.observed.combinations
        of_noise = jnp.sum(on_cosines * (ground.noise @ on_cosines))
        return ((ground.powers * sources**2).mean((1, 2)).sum() + of_noise) / 2

    def scoring(self, point: Point) -> Local:
        """The value, the gradient and the average information (Gilmour, Thompson & Cullis 1995).

        With a = C^-1 data, the gradient is (tr(C^-1 dC) - a' dC a) / 2, and the trace is the mean of the second term
        over draws from the model. The curvature (dC a)' C^-1 (dC a) / 2 has the Fisher matrix as its expectation. It
        needs no matrix dC, and it is large where the loads really are, which is where the data speak.
        """
        ground = self.ground(point)
        solver = self.plate_solver(ground)
        factor = jnp.linalg.cholesky(self.covariance(ground, solver))
        whitened = solve_triangular(factor, self.observed.values.ravel(), lower=True)
        signs = jax.random.rademacher(jax.random.key(0), (len(factor), PROBES), point.dtype)
        weights = solve_triangular(factor, jnp.column_stack([whitened, signs]), lower=True, trans="T").T

        def score_potential(point: Point) -> Array:
            halves = jax.vmap(lambda each: self._half_variance(self.ground(point), solver, each))(weights)
            return halves[1:].mean() - halves[0]

        def covariance_times_weights(uniform_point: Point, *fields: Coefficients) -> Weights:
            return jax.grad(self._half_variance, 2)(self._ground(uniform_point, *fields), solver, weights[0])

        # Each part of the point moves only a part of the ground, so their derivatives cost less apart.
        parts = self._parts(point)
        changes = jnp.hstack([jax.jacfwd(covariance_times_weights, index)(*parts) for index in range(len(parts))])
        changes = solve_triangular(factor, changes, lower=True)
        value = jnp.log(factor.diagonal()).sum() + whitened @ whitened / 2
        return Local(value, jax.grad(score_potential)(point), changes.T @ changes / 2)

    def loads(self, point: Point) -> Float[Array, "2 modes"]:
        """The expected surface and buried loads given the data, in m of surface and of Moho, on the plate's cosines."""
        ground = self.ground(point)
        solver = self.plate_solver(ground)
        factor = jnp.linalg.cholesky(self.covariance(ground, solver))
        pulled = self.pull_back(ground, solver, cho_solve((factor, True), self.observed.values.ravel()))
        cosines = self.tile.cosines
        sources = jax.vmap(cosines.analyse)(ground.powers * jax.vmap(cosines.synthesise)(pulled))

        model = self.family.model
        values = self.family.values(self._parts(point)[0])
        k = self._wavenumbers()
        amplitude = jnp.sqrt(model.surface_spectrum(k, values) * self.tile.cosines.modes.cell)
        amplitude *= self.family.parameters.amplitude
        in_step, independent = model.loads[1].amplitudes(k, values)
        assert in_step is not None and independent is not None
        buried = (in_step * sources[0] + independent * sources[1]) * model.plate.surface_contrast
        return amplitude[None] * jnp.stack([sources[0], buried / model.plate.moho_contrast])
