"""A column of lithosphere under one wave of load: what loads act on, and what observables measure."""

from typing import NamedTuple

from jaxtyping import Array

from jaxflex._arrays import Scalar
from jaxflex.physics.gravity import Observer
from jaxflex.physics.parameters import Values
from jaxflex.physics.plate import Plate, compliance
from jaxflex.physics.shell import SelfGravitation


class Sheet(NamedTuple):
    """Anomalous mass in kg/m^2, at a depth in m. One that is not `buried` is the extra density of a surface load."""

    mass: Scalar
    depth: Scalar
    buried: bool = True


class Column(NamedTuple):
    """A column's departure from rest, at each wavenumber: the relief of two interfaces in m, and sheets of mass."""

    surface: Scalar = 0.0
    moho: Scalar = 0.0
    sheets: tuple[Sheet, ...] = ()

    def plus(self, other: "Column", multiple: Scalar) -> "Column":
        """This column with a multiple of another added."""
        sheets = (*self.sheets, *(sheet._replace(mass=multiple * sheet.mass) for sheet in other.sheets))
        return Column(self.surface + multiple * other.surface, self.moho + multiple * other.moho, sheets)


class Lithosphere(NamedTuple):
    """A model's plate at some wavenumbers and at one set of parameters.

    Attributes:
        plate: the constants, with those that are among the parameters replaced.
        stated: the constants as the user gave them, with which the data were reduced.
        stiffness: the plate's resistance to bending, in Pa/m.
        self_gravitation: that of a shell, or None where it is left out.
    """

    k: Array
    parameters: Values
    plate: Plate
    stated: Plate
    observer: Observer
    stiffness: Array
    self_gravitation: SelfGravitation | None

    def _weight(self, depth: Scalar) -> Scalar:
        """The share of its plain weight with which a sheet of mass presses on the plate."""
        return 1.0 if self.self_gravitation is None else self.self_gravitation(self.k, depth, self.plate)

    def bend(self, load: Column) -> Column:
        """The column once the plate has come to rest under a load (Simons & Olhede 2013, eqs 36 and 38)."""
        plate = self.plate
        at_surface = self._weight(plate.water_depth)
        mass = plate.surface_contrast * load.surface * at_surface
        mass += sum(sheet.mass * self._weight(sheet.depth) for sheet in load.sheets)
        deflection = -mass * compliance(self.stiffness, plate, at_surface, self._weight(plate.moho_depth))
        return Column(load.surface + deflection, deflection, load.sheets)

    def attraction(self, depth: Scalar) -> Array:
        """The observed gravity, in mGal, of a sheet of 1 kg/m^2 at a depth."""
        return self.observer.attraction(self.k, depth)
