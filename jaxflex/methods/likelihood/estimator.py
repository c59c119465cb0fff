"""The estimators that users call: a problem as a pure JAX function of its data."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
from jaxtyping import ArrayLike

from jaxflex._arrays import Scalar
from jaxflex._errors import InputError, choose
from jaxflex._keywords import with_keywords
from jaxflex._notes import warned
from jaxflex.domains.plane.geometry import checked_geometry
from jaxflex.domains.plane.rectangle import Rectangle
from jaxflex.domains.plane.simulation import plane_model
from jaxflex.domains.sphere.cap import SphericalCap
from jaxflex.inference.estimates import Estimates
from jaxflex.inference.posterior import checked_tolerance
from jaxflex.methods.likelihood.options import PlaneOptions, SphereOptions, plane_problem, sphere_problem
from jaxflex.methods.likelihood.problem import Problem, Search, solve
from jaxflex.models.selection import names_of
from jaxflex.physics.bodies import Body
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import DEFAULT_PLATE, Plate


class _Estimator(eqx.Module):
    """The base of the public estimators, which wrap a `Problem`.

    It is hashed by identity, so that `jit` can take it although it holds arrays.
    """

    _problem: Problem

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def _summary(self) -> str:
        return f"gravity_kind={self._problem.model.gravity_kind!r}, fitting {', '.join(self._problem.selection.free)}"


def problem_of(estimator: _Estimator) -> Problem:
    """Return an estimator's `Problem`, for the library's own use. It is no attribute, since those are public API."""
    if not isinstance(estimator, _Estimator):
        raise InputError(f"estimator must be a jaxflex.Estimator, not {type(estimator).__name__}")
    return vars(estimator)["_problem"]


class Estimator(_Estimator):
    """Maximum-likelihood estimates from grids of one geometry: `estimator(topography, gravity)`.

    The call is pure JAX, works under `jit`, `vmap`, `grad` and `jvp`, and computes in the precision of its
    input. It never raises for bad values: a constant or non-finite field gives `Status.FAILED` and NaN.

    Examples:
        >>> estimator = jf.Estimator((64, 64), spacing=20e3, gravity_kind="bouguer")
        >>> te = estimator(topography, gravity).te  # m
    """

    @with_keywords
    def __init__(
        self,
        shape: tuple[int, int],
        spacing: float | tuple[float, float],
        gravity_kind: str,
        plate: Plate = DEFAULT_PLATE,
        fix: Values | None = None,
        *,
        load_model: str | None = "matern",
        mask: ArrayLike | None = None,
        observation_height: Scalar = 0.0,
        profile: Iterable[str] = (),
        scan: str = "auto",
        tolerance: float = 1e-3,
        options: PlaneOptions,
    ) -> None:
        """Prepare the window, which all later calls share.

        Args:
            shape: (rows, columns).
            spacing: m, one number or (dy, dx).
            gravity_kind: `"bouguer"` or `"free-air"` (mGal), or `"moho-relief"` (m).
            plate: the plate's constants.
            fix: values of parameters that are not to be fitted.
            load_model: `"matern"`, the model of Simons & Olhede (2013), or `"flexible"`, whose intervals hold under
                real loads.
            mask: True where a cell holds data. The other cells are ignored, and may be NaN.
            observation_height: the height of the gravity above sea level, m.
            profile: parameters that get profile-likelihood intervals. The rest get normal ones, on the scale
                of the logarithm for a positive parameter, which cost nothing. Te gets a profile wherever its
                maximum is broad. Under the flexible model it always has its whole curve, and the rest are normal.
            scan: `"auto"` scans the whole range of Te only where the first maximum may be only a local one; `"full"`
                always does.
            tolerance: the search stops this many standard errors from the maximum.
        """
        choose("scan", scan, ("auto", "full"))
        geometry = checked_geometry(shape, spacing)
        model = plane_model(geometry, gravity_kind, plate, observation_height, options)
        search = Search(checked_tolerance(tolerance), names_of(profile), thorough=scan == "full")
        self._problem = plane_problem(model, geometry, mask, options, search)
        warned(self._problem.prior_warnings())

    def __repr__(self) -> str:
        assert isinstance(self._problem.domain, Rectangle)
        shape, spacing = self._problem.domain.geometry
        return f"Estimator(shape={shape}, spacing={spacing}, {self._summary()})"

    def __call__(self, topography: ArrayLike, gravity: ArrayLike) -> Estimates:
        """Fit one pair of grids, indexed [y, x]: topography in m, and the second field."""
        return solve(*self._problem.with_data(topography, gravity))


class SphereEstimator(_Estimator):
    """Maximum-likelihood estimates in a spherical cap: `estimator(topography, gravity, center=(lon, lat))`.

    Like the planar `Estimator`, the call is pure JAX. It always scans all of Te's range. Degrees below 3 are left
    out of both fields.

    Examples:
        >>> in_cap = jf.sphere.Estimator("mars", lmax=60, cap=30, gravity_kind="bouguer")
    """

    @with_keywords
    def __init__(
        self,
        body: Body | str,
        lmax: int,
        cap: float,
        tapers: int = 1,
        *,
        load_model: str | None = "matern",
        profile: Iterable[str] = (),
        tolerance: float = 1e-3,
        options: SphereOptions,
    ) -> None:
        """Prepare the tapers, which all later calls share.

        Args:
            body: a `Body`, or the name of a preset.
            lmax: the highest degree of the coefficients, up to 360.
            cap: the angular radius of the window, in degrees.
            tapers: the number of tapers. Their bandwidth is the least that puts 99% of each inside the cap.
            load_model: as on the plane.
            profile: as on the plane.
            tolerance: as on the plane.
        """
        self._problem = sphere_problem(body, lmax, options, Search(checked_tolerance(tolerance), names_of(profile)))
        warned(self._problem.prior_warnings())

    def __repr__(self) -> str:
        return f"sphere.Estimator({self._summary()})"

    @property
    def degrees(self) -> tuple[int, int]:
        """The lowest and the highest localised degree that are used."""
        assert isinstance(self._problem.domain, SphericalCap)
        return self._problem.domain.degrees

    def __call__(self, topography: ArrayLike, gravity: ArrayLike, center: Any = (0.0, 0.0)) -> Estimates:
        """Fit 4-pi-normalised coefficients of shape (2, lmax + 1, lmax + 1), about (longitude, latitude) in degrees."""
        return solve(*centred(self._problem, center).with_data(topography, gravity))


def centred(problem: Problem, center: Any) -> Problem:
    """Return a problem on a sphere with its cap centred on (longitude, latitude), in degrees."""
    assert isinstance(problem.domain, SphericalCap)
    return eqx.tree_at(lambda each: each.question.domain, problem, problem.domain.centred(center))
