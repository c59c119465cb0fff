"""The model: a plate, a list of loads and a list of observables, and the spectral matrix that they give.

    S(k) = T C T' + N    (Simons & Olhede 2013, eqs 56 to 58 and 76)

T holds the response of each observable to each load, C the loads' own spectral matrix and N the observables' noise.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxflex._arrays import Module, Scalar, as_scalar, known
from jaxflex._errors import InputError, choose
from jaxflex.physics.anisotropy import AZIMUTH, Orthotropic, grain
from jaxflex.physics.column import Column, Lithosphere
from jaxflex.physics.erosion import Erosion, worn
from jaxflex.physics.gravity import Observer
from jaxflex.physics.loads import BuriedLoad, ExtraLoad, InitialLoad, SubsurfaceLoad, SurfaceLoad, UnexpressedLoad
from jaxflex.physics.mantle import MANTLE_PARAMETERS, MantleSupport
from jaxflex.physics.matrices import Matrices, assemble, pairs, total
from jaxflex.physics.observables import SECOND_FIELDS, NoisyGravity, Observable, Topography
from jaxflex.physics.parameters import Parameter, Unknown, Values
from jaxflex.physics.plate import DEFAULT_PLATE, THIN_PLATE, Plate, Response, rigidity
from jaxflex.physics.shell import SelfGravitation
from jaxflex.physics.spectra import SurfaceSpectrum, load_fraction

KINDS = tuple(SECOND_FIELDS)
NEED_GRAVITY = ("load_depth", "gravity_noise", "moho_depth", *MANTLE_PARAMETERS)
"""Parameters that have no effect unless gravity is observed."""
TE = Unknown(30e3, 1e3, 300e3, unit="m")

Sources = dict[int, Scalar]
"""A field as a sum of independent random sources: its gain on each, by the index of the load."""


class Derived(NamedTuple):
    """A quantity that is reported beside the parameters: an increasing `function` of one of them, its `source`."""

    source: str
    function: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    limits: tuple[float, float]
    unit: str


class Model(Module):
    """A plate, the loads on it and the fields that are observed.

    Attributes:
        plate: the constants.
        response: the plate's resistance to bending; None for ground that does not bend.
        surface_spectrum: the power of the surface load.
        loads: the surface load first.
        observables: the topography first.
        observer: where gravity is measured.
        self_gravitation: that of a shell; None to leave it out.
        erosion: what has become of the buried loads' topography; None for fresh ground.
        reduction_density: that of the crust in the Bouguer correction, where it was not the plate's.
        target: the parameter that is sought, which a search scans from bound to bound.
        level: the parameter that multiplies the whole spectrum.
        unbounded_with: parameters that grow without limit when another does.
        starts: where a scan sets out from, as offsets from each parameter's usual start, in the solver's coordinates.
            They lie in the basins of the local maxima: weak and stiff plates, under loads of each sign of correlation.
        second_start: likewise, the second start at one Te: under strong unexpressed loads, and opposed ones.
    """

    plate: Plate
    response: Response | None
    surface_spectrum: SurfaceSpectrum
    loads: tuple[InitialLoad, ...]
    observables: tuple[Observable, ...]
    observer: Observer = dataclasses.field(default_factory=Observer)
    self_gravitation: SelfGravitation | None = None
    erosion: Erosion | None = None
    reduction_density: Scalar | None = None

    target: ClassVar[str] = "te"
    level: ClassVar[str] = "load_variance"
    unbounded_with: ClassVar[dict[str, str]] = {"load_variance": "load_range"}
    starts: ClassVar[dict[str, tuple[float, ...]]] = {
        "te": (0.85, 0.85, 0.85, 0.85, -0.2, -1.3, -1.3, 1.9),
        "load_power_ratio": (-2.3, 1.0, 0.0, -1.0, 1.0, 1.5, -1.0, 1.0),
        "load_correlation": (0.9, 0.0, 0.0, -0.9, -0.9, 0.9, -0.9, -0.9),
        "load_ratio_slope": (0.0, 3.0, 0.0, 3.0, 2.0, 3.0, 0.0, 2.0),
        "load_range": (0.0, 3.0, 0.0, 3.0, 0.0, 3.0, 0.0, 3.0),
    }
    second_start: ClassVar[dict[str, float]] = {"unexpressed_load_ratio": 5.5, "load_correlation": -0.9}

    def __check_init__(self) -> None:
        if not isinstance(self.plate, Plate):
            raise InputError(f"plate must be a jaxflex.Plate, not {type(self.plate).__name__}")
        height = self.observer.height
        if known(height, self.plate.water_depth) and as_scalar(height, "observation_height") < -self.plate.water_depth:
            raise InputError(f"observation_height ({height:g} m) lies below the surface")

    @property
    def gravity_kind(self) -> str | None:
        """The kind of the second field, if there is one."""
        return self.observables[1].kind if self.observables[1:] else None

    @property
    def observation_height(self) -> Scalar:
        return self.observer.height

    @property
    def sees_depth(self) -> bool:
        return any(observable.sees_depth for observable in self.observables)

    @property
    def is_directional(self) -> bool:
        """Whether its spectrum depends on the direction of a wave."""
        return isinstance(self.response, Orthotropic)

    def at(self, plate: Plate, observation_height: Scalar) -> "Model":
        """Return a copy with another plate and another height of observation."""
        return eqx.tree_at(lambda model: (model.plate, model.observer.height), self, (plate, observation_height))

    def with_load(self, load: InitialLoad | None) -> "Model":
        """The same model with one more load, if there is one, after all the others."""
        return self if load is None else dataclasses.replace(self, loads=(*self.loads, load))

    def divided(self, amplitude: Scalar) -> "Model":
        """The model of fields that were divided by an amplitude. Its parameters follow by their `degree`."""
        loads = tuple(each.divided(amplitude) for each in self.loads)
        observables = tuple(each.divided(amplitude) for each in self.observables)
        return dataclasses.replace(self, loads=loads, observables=observables)

    # The parameters

    def parameters(self, fixed: Values | None = None) -> dict[str, Unknown]:
        """Every parameter that can be fitted, in the order of a table. A fixed Moho moves the ranges that end on it."""
        plate = self.plate_at({name: value for name, value in (fixed or {}).items() if name == "moho_depth"})
        of_spectrum = self.surface_spectrum.parameters()
        of_response = {} if self.response is None else self.response.parameters()
        parts: list[Mapping[str, Parameter]] = [of_spectrum, of_response]
        parts += [load.parameters(plate) for load in self.loads]
        parts += [observable.parameters(plate) for observable in self.observables]
        if self.erosion is not None:
            parts.append(self.erosion.parameters())
        if self.response is not None:
            parts.append({"te": TE, **_constants_as_parameters(self.plate)})
        table = {name: Unknown.of(parameter) for part in parts for name, parameter in part.items()}
        if len(table) < sum(map(len, parts)):
            names = [name for part in parts for name in part]
            raise InputError(f"two parts of the model declare the parameter {max(names, key=names.count)}")
        order = ["te", "load_power_ratio", "load_correlation", *of_spectrum, "load_ratio_slope", *of_response]
        order += ["load_depth", "gravity_noise", "unexpressed_load_ratio", "moho_depth", "crust_density", *table]
        return {name: table[name] for name in order if name in table and (self.sees_depth or name not in NEED_GRAVITY)}

    def derived(self) -> dict[str, Derived]:
        """The quantities that are reported beside the parameters."""
        if self.response is None:
            return {}
        rigidity_of = functools.partial(rigidity, plate=self.plate)
        return {
            "rigidity": Derived("te", rigidity_of, lambda te: 3 * rigidity_of(te) / te, (0.0, jnp.inf), "N m"),
            "load_fraction": Derived(
                "load_power_ratio", load_fraction, lambda f2: 0.5 / (f2**0.5 * (1 + f2**0.5) ** 2), (0.0, 1.0), ""
            ),
        }

    def units(self) -> dict[str, str]:
        """The unit of everything that may be reported, each derived quantity after its source.

        `mantle_share` is the share of the long waves of relief that the mantle holds up.
        """
        units: dict[str, str] = {}
        for name, parameter in self.parameters().items():
            units |= dict.fromkeys(parameter.labels(name) if parameter.reported else (), parameter.unit)
            units |= {other: each.unit for other, each in self.derived().items() if each.source == name}
        return units | ({"mantle_share": ""} if "mantle_uplift" in units else {})

    def check_name(self, name: str) -> None:
        if name in NEED_GRAVITY and self.gravity_kind == "moho-relief":
            raise InputError(f"{name} has no effect on gravity_kind 'moho-relief'; it needs gravity")
        choose("a parameter", name, self.parameters())

    def checked(self, parameters: Values, complete: bool = True) -> dict[str, Scalar]:
        """The values as floats, once their names and ranges are seen to be possible.

        A vector is given whole, or entry by entry as it is reported. Values that are `complete` describe a whole model.
        They may be a result's estimate, whose derived quantities are passed over.
        """
        table = self.parameters()
        given = self.without_derived(parameters) if complete else dict(parameters)
        for name, parameter in table.items():
            labels = parameter.labels(name)
            if labels != [name] and set(labels) <= set(given):
                given[name] = [given.pop(label) for label in labels]
        for name in given:
            self.check_name(name)
        values = {name: table[name].checked(value, name) for name, value in given.items()}
        if not complete:
            return values
        values = self.with_defaults(values)
        if missing := [name for name, parameter in table.items() if name not in values and not parameter.optional]:
            raise InputError(f"these parameters need a value: {', '.join(missing)}")
        return values

    def without_derived(self, parameters: Values) -> dict[str, Scalar]:
        """The values without the quantities that follow from others among them."""
        sources = {name: each.source for name, each in self.derived().items()} | {"mantle_share": "mantle_uplift"}
        if "sediment_error" not in self.parameters():
            sources["sediment_error"] = "sediment_error"  # It belongs to a map of sediments, and not to the plate.
        return {name: value for name, value in parameters.items() if sources.get(name) not in parameters}

    def with_defaults(self, parameters: Values) -> dict[str, Scalar]:
        """The values, with the default of each parameter that is always in the model and is not among them."""
        always = {name: parameter for name, parameter in self.parameters().items() if not parameter.optional}
        return {name: each.default for name, each in always.items() if each.default is not None} | dict(parameters)

    def plate_at(self, parameters: Values) -> Plate:
        """The plate with any of its constants that are among the parameters replaced."""
        names = [name for name in ("moho_depth", "crust_density") if name in parameters]
        if not names:
            return self.plate
        values = [parameters[name] for name in names]
        return eqx.tree_at(lambda plate: [getattr(plate, name) for name in names], self.plate, values)

    # The spectral matrix

    def lithosphere(self, k: Array, parameters: Values) -> Lithosphere:
        plate = self.plate_at(parameters)
        stiffness = jnp.full_like(k, jnp.inf) if self.response is None else self.response(k, parameters, plate)
        density = self.plate.crust_density if self.reduction_density is None else self.reduction_density
        return Lithosphere(k, parameters, plate, density, self.observer, stiffness, self.self_gravitation)

    def at_rest(self, index: int, lithosphere: Lithosphere) -> Column:
        """One metre of a load, once the plate has bent and erosion has done its work."""
        column = self.loads[index].at_rest(lithosphere)
        if self.erosion is None or not self.loads[index].is_eroded:
            return column
        return worn(column, self.at_rest(0, lithosphere), self.erosion.removed(lithosphere.k, lithosphere.parameters))

    def transfer(self, k: Array, parameters: Values) -> tuple[Array, ...]:
        """T for the surface load and the buried load, row by row: each field for one metre of each."""
        lithosphere = self.lithosphere(k, parameters)
        columns = [self.at_rest(index, lithosphere) for index in range(len(self.loads[:2]))]
        return tuple(observable.measure(column, lithosphere) for observable in self.observables for column in columns)

    def sources(self, lithosphere: Lithosphere, measures: Sequence[Callable[[Column], Scalar]]) -> list[Sources]:
        """Some measurements of the bent plate, each as a row of T times the Cholesky factor of C.

        Source 0 drives the surface load and whatever is in step with it. Each other source is one load's own.
        """
        rows: list[Sources] = [{} for _ in measures]
        for index, load in enumerate(self.loads):
            in_step, independent = load.amplitudes(lithosphere.k, lithosphere.parameters)
            if in_step is None and independent is None:
                continue
            if load.grain and AZIMUTH in (values := lithosphere.parameters):
                factor = grain(lithosphere.k, values[AZIMUTH], values[load.grain])
                in_step, independent = (None if each is None else each * factor for each in (in_step, independent))
            column = self.at_rest(index, lithosphere)
            for gains, measure in zip(rows, measures, strict=True):
                response = measure(column)
                if in_step is not None:
                    gains[0] = gains[0] + response * in_step if gains else response * in_step
                if independent is not None:
                    gains[index] = response * independent
        return rows

    def own_spectra(self, k: Any, parameters: Values) -> dict[int, Array]:
        """The spectral density of each source that does not have the surface load's."""
        spectra = (load.own_spectrum(k, parameters, self.plate) for load in self.loads)
        return {index: spectrum for index, spectrum in enumerate(spectra) if spectrum is not None}

    def covariances(self, k: Array, parameters: Values) -> Callable[[Sources, Sources], Array]:
        """The function that gives the cross-spectrum of two fields from their sources."""
        of_surface = self.surface_spectrum(k, parameters)
        own = self.own_spectra(k, parameters)

        def covariance(first: Sources, second: Sources) -> Array:
            relative = total(first[source] * second[source] for source in first if source not in own)
            absolute = (first[source] * second[source] * power for source, power in own.items())
            return total([relative * of_surface, *absolute])

        return covariance

    def curvature(self, estimate: Values, shortest: Scalar, longest: Scalar) -> Array:
        """The root mean square of the Laplacian of the deflection, in 1/m, between two wavelengths.

        `estimate` is in SI, as it is reported. The loads' departures from their Matern spectra are left out.
        """
        table = self.parameters()
        values = self.with_defaults({name: value for name, value in estimate.items() if name in table})
        span = jnp.log(longest / shortest)
        k = 2 * jnp.pi / longest * jnp.exp(span * (jnp.arange(32) + 0.5) / 32)
        (gains,) = self.sources(self.lithosphere(k, values), [lambda column: column.moho])
        gains = {source: gain * k**3 for source, gain in gains.items()}
        power = self.covariances(k, values)(gains, gains)
        return jnp.sqrt(2 * jnp.pi * span * power.mean())

    def measures(
        self, lithosphere: Lithosphere, admittances: Sequence[Scalar] = ()
    ) -> list[Callable[[Column], Scalar]]:
        """Each observable of a column. Each after the first loses its admittance times the first."""

        def measure(index: int, column: Column) -> Scalar:
            field = self.observables[index].measure(column, lithosphere)
            if index and admittances:
                return field - admittances[index - 1] * self.observables[0].measure(column, lithosphere)
            return field

        return [functools.partial(measure, index) for index in range(len(self.observables))]

    def airy_admittances(self) -> tuple[Scalar, ...]:
        """The multiples of the first field that leave each other field as its isostatic residual.

        Topography and gravity are almost proportional at long wavelengths. Taking the Airy admittance out before
        squaring leaves the likelihood as it is, and keeps the digits that its determinant needs.
        """
        return tuple(observable.airy_admittance(self.plate) for observable in self.observables[1:])

    def shape(self, k: Array, parameters: Values) -> Matrices:
        """T C T' for each unit of the surface load's power. That power is needed only if a load has its own."""
        if self.own_spectra(k, parameters):
            return self.spectrum(k, parameters) / self.surface_spectrum(k, parameters)[..., None, :]
        lithosphere = self.lithosphere(k, parameters)
        fields = self.sources(lithosphere, self.measures(lithosphere))
        return assemble(*(total(fields[i][s] * fields[j][s] for s in fields[i]) for i, j in pairs(len(fields))))

    def spectrum(self, k: Array, parameters: Values, admittances: Sequence[Scalar] = ()) -> Matrices:
        """S(k), the spectral density matrix of the observables. A directional model takes k = k_y + i k_x."""
        if jnp.iscomplexobj(k):
            k, parameters = abs(k), {**parameters, AZIMUTH: jnp.angle(k)}
        lithosphere = self.lithosphere(k, parameters)
        fields = self.sources(lithosphere, self.measures(lithosphere, admittances))
        covariance = self.covariances(k, parameters)
        spectrum = [covariance(fields[i], fields[j]) for i, j in pairs(len(fields))]
        for index, (i, j) in enumerate(pairs(len(self.observables))):
            if i == j and (noise := self.observables[i].noise_spectrum(k, parameters)) is not None:
                spectrum[index] += noise
        return assemble(*spectrum)


def _constants_as_parameters(plate: Plate) -> dict[str, Unknown]:
    """The constants of a plate that can be fitted. Their ranges keep the Moho deep and the densities in order."""
    moho = plate.moho_depth
    shallowest = plate.water_depth + (moho - plate.water_depth) / 10
    crust = plate.crust_density
    lightest = crust - plate.surface_contrast / 2
    densest = plate.mantle_density - plate.moho_contrast / 20
    return {
        "moho_depth": Unknown(moho, shallowest, 4 * moho, unit="m", default=moho, optional=True),
        "crust_density": Unknown(crust, lightest, densest, "linear", 200.0, "kg/m3", default=crust, optional=True),
    }


def second_field(gravity_kind: str) -> Observable:
    if gravity_kind == "observed":
        raise InputError(
            "gravity_kind 'observed' still holds normal gravity, whose removal needs each cell's latitude: "
            "pass grids with coordinates to jaxflex.fit"
        )
    choose("gravity_kind", gravity_kind, KINDS)
    return SECOND_FIELDS[gravity_kind]


def usual_loads(surface: InitialLoad, buried: InitialLoad, extra_loads: Any = ()) -> tuple[InitialLoad, ...]:
    """A surface load, a buried load, the unexpressed pair of the two, any loads of the user's, and the mantle."""
    if not isinstance(extra_loads, list | tuple) or not all(isinstance(load, BuriedLoad) for load in extra_loads):
        raise InputError(f"extra_loads must be a list of instances of jaxflex.physics.BuriedLoad, not {extra_loads!r}")
    return surface, buried, UnexpressedLoad(surface, buried), *map(ExtraLoad, extra_loads), MantleSupport()


def flexure_model(
    plate: Plate = DEFAULT_PLATE,
    gravity_kind: str = "bouguer",
    observation_height: Scalar = 0.0,
    *,
    spectrum: SurfaceSpectrum | None = None,
    response: Response = THIN_PLATE,
    cell_area: Scalar = 0.0,
    extra_loads: Iterable[BuriedLoad] = (),
    erosion: Erosion | None = None,
) -> Model:
    """The model of Simons & Olhede (2013) on a plane: topography and a second field, over two loads."""
    second = second_field(gravity_kind)
    if second.sees_depth:
        second = NoisyGravity(second, cell_area)
    loads = usual_loads(SurfaceLoad(), SubsurfaceLoad(), extra_loads)
    observer = Observer(as_scalar(observation_height, "observation_height"))
    return Model(plate, response, spectrum or SurfaceSpectrum(), loads, (Topography(), second), observer, None, erosion)


def single_field_model(spectrum: SurfaceSpectrum) -> Model:
    """One field of relief that has the load's own spectrum (Simons & Olhede 2013, appendix 9.6)."""
    return Model(DEFAULT_PLATE, None, spectrum, (SurfaceLoad(),), (Topography(),))
