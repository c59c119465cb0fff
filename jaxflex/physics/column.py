"""A column of lithosphere under one wave of load: what loads act on, and what observables measure."""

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
    """Anomalous mass in kg/m^2, at a depth in m. A `buried` one is a load within the lithosphere."""

    mass: Scalar
    depth: Scalar
    buried: bool = True


class Column(NamedTuple):
    """A column's departure from rest, at each wavenumber: the relief of two interfaces in m, and sheets of mass.

    `levelled` is the part of the Moho's relief that was bent under ground which erosion and sediment kept level.
    `traction` is a downward stress on the base of the plate, over the surface gravity, in kg/m^2.
    """

    surface: Scalar = 0.0
    moho: Scalar = 0.0
    sheets: tuple[Sheet, ...] = ()
    levelled: Scalar = 0.0
    traction: Scalar = 0.0

    def plus(self, other: "Column", multiple: Scalar) -> "Column":
        """This column with a multiple of another added."""
        sheets = (*self.sheets, *(sheet._replace(mass=multiple * sheet.mass) for sheet in other.sheets))
        surface, moho = self.surface + multiple * other.surface, self.moho + multiple * other.moho
        return Column(surface, moho, sheets, self.levelled + multiple * other.levelled)


@dataclasses.dataclass(frozen=True)
class Lithosphere:
    """A model's plate at some wavenumbers and at one set of parameters.

    It works each quantity out once, as a repeat would lengthen every compiled fit and its derivatives.

    Attributes:
        plate: the constants, with those that are among the parameters replaced.
        reduction_density: that of the crust in the Bouguer correction of the data, in kg/m^3.
        stiffness: the plate's resistance to bending, in Pa/m.
        self_gravitation: that of a shell, or None where it is left out.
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
        """The share of its plain weight with which a sheet of mass presses on the plate."""
        return self._at(depth)[2]

    @functools.cached_property
    def compliance(self) -> Array:
        plate = self.plate
        return compliance(self.stiffness, plate, self._weight(plate.water_depth), self._weight(plate.moho_depth))

    def deflection(self, load: Column) -> Array:
        """How far the plate rises under a load (Simons & Olhede 2013, eqs 36 and 38)."""
        sheets = Sheet(self.plate.surface_contrast * load.surface, self.plate.water_depth), *load.sheets
        weight = total(sheet.mass * self._weight(sheet.depth) for sheet in sheets)
        return -(weight + load.traction) * self.compliance

    def bend(self, load: Column) -> Column:
        """The column once the plate has come to rest under a load."""
        deflection = self.deflection(load)
        return Column(load.surface + deflection, deflection, load.sheets)
