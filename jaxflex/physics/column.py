"""The state of a column of lithosphere under one Fourier component of load. Loads change it; observables measure it."""

import dataclasses
import functools
from typing import NamedTuple

from jaxtyping import Array

from jaxflex._arrays import Scalar
from jaxflex.physics.gravity import Observer
from jaxflex.physics.matrices import total
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import Plate, compliance
from jaxflex.physics.shell import SelfGravitation


class Sheet(NamedTuple):
    """A thin sheet of anomalous mass in kg/m^2, at a depth in m. A `buried` one is a load within the lithosphere."""

    mass: Scalar
    depth: Scalar
    buried: bool = True


class Column(NamedTuple):
    """The perturbation of a column at each wavenumber: the relief of the surface and the Moho in m, and sheets of mass.

    `levelled` is the part of the Moho's relief that formed under a surface which erosion and sedimentation kept flat.
    `traction` is a downward stress on the base of the plate, divided by the surface gravity, in kg/m^2.
    """

    surface: Scalar = 0.0
    moho: Scalar = 0.0
    sheets: tuple[Sheet, ...] = ()
    levelled: Scalar = 0.0
    traction: Scalar = 0.0

    def plus(self, other: "Column", multiple: Scalar) -> "Column":
        """Return the sum of this column and a multiple of another."""
        sheets = (*self.sheets, *(sheet._replace(mass=multiple * sheet.mass) for sheet in other.sheets))
        surface, moho = self.surface + multiple * other.surface, self.moho + multiple * other.moho
        return Column(surface, moho, sheets, self.levelled + multiple * other.levelled)


@dataclasses.dataclass(frozen=True)
class Lithosphere:
    """A model's plate, evaluated at some wavenumbers and at one set of parameters.

    Each quantity is cached, since computing it twice would lengthen every compiled fit and its derivatives.

    Attributes:
        plate: the constants, with those that are among the parameters replaced.
        reduction_density: the density of the crust in the Bouguer correction of the data, in kg/m^3.
        stiffness: the plate's resistance to bending, in Pa/m.
        self_gravitation: the correction for a shell's own geoid, or None to omit it.
    """

    k: Array
    parameters: Values
    plate: Plate
    reduction_density: Scalar
    observer: Observer
    stiffness: Array
    self_gravitation: SelfGravitation | None
    _by_depth: dict[int, tuple[Scalar, Array, Scalar]] = dataclasses.field(default_factory=dict)

    def _at(self, depth: Scalar) -> tuple[Scalar, Array, Scalar]:
        if id(depth) not in self._by_depth:
            weight = 1.0 if self.self_gravitation is None else self.self_gravitation(self.k, depth, self.plate)
            self._by_depth[id(depth)] = depth, self.observer.attraction(self.k, depth), weight
        return self._by_depth[id(depth)]

    def attraction(self, depth: Scalar) -> Array:
        """The observed gravity, in mGal, of a sheet of 1 kg/m^2 at a depth."""
        return self._at(depth)[1]

    def _weight(self, depth: Scalar) -> Scalar:
        """The factor by which self-gravitation reduces the weight of a sheet of mass at a depth; 1 on the plane."""
        return self._at(depth)[2]

    @functools.cached_property
    def compliance(self) -> Array:
        plate = self.plate
        return compliance(self.stiffness, plate, self._weight(plate.water_depth), self._weight(plate.moho_depth))

    def deflection(self, load: Column) -> Array:
        """The deflection under a load, in m, positive upward (Simons & Olhede 2013, eqs 36 and 38)."""
        sheets = Sheet(self.plate.surface_contrast * load.surface, self.plate.water_depth), *load.sheets
        weight = total(sheet.mass * self._weight(sheet.depth) for sheet in sheets)
        return -(weight + load.traction) * self.compliance

    def bend(self, load: Column) -> Column:
        """Return the column in flexural equilibrium under a load."""
        deflection = self.deflection(load)
        return Column(load.surface + deflection, deflection, load.sheets)
