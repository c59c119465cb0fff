"""Planets and moons."""

import dataclasses

from jaxflex._arrays import as_scalar
from jaxflex._errors import InputError
from jaxflex.physics.plate import Plate


@dataclasses.dataclass(frozen=True)
class Body:
    """A body's constants, in SI.

    Attributes:
        name: for tables and figures.
        radius: the mean radius of the surface.
        gm: the gravitational constant times the mass.
        crust_density: the usual assumption, like the two below.
        mantle_density: kg/m^3.
        moho_depth: the mean thickness of the crust.
    """

    name: str
    radius: float
    gm: float
    crust_density: float = 2900.0
    mantle_density: float = 3300.0
    moho_depth: float = 35e3

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self)[1:]:
            object.__setattr__(self, field.name, as_scalar(getattr(self, field.name), field.name))
        if self.gm <= 0 or self.radius <= self.plate.moho_depth:
            raise InputError(
                f"radius is in m and must exceed moho_depth, and gm must be positive: {self.radius:g}, {self.gm:g}"
            )

    @property
    def plate(self) -> Plate:
        """The default plate on this body."""
        gravity = abs(self.gm) / max(self.radius, 1.0) ** 2
        return Plate(self.crust_density, self.mantle_density, self.moho_depth, surface_gravity=max(gravity, 1e-4))


MARS = Body("Mars", 3389.5e3, 4.282837e13, 2900.0, 3500.0, 50e3)
VENUS = Body("Venus", 6051.88e3, 3.248586e14, 2900.0, 3300.0, 25e3)
MOON = Body("Moon", 1737.15e3, 4.9028e12, 2550.0, 3220.0, 35e3)
EARTH = Body("Earth", 6371.0e3, 3.986004e14, 2670.0, 3270.0, 35e3)
BODIES = {body.name.lower(): body for body in (MARS, VENUS, MOON, EARTH)}


def checked_body(body: Body | str) -> Body:
    if isinstance(body, str) and body.lower() in BODIES:
        return BODIES[body.lower()]
    if not isinstance(body, Body):
        raise InputError(f"body must be a jaxflex.sphere.Body or one of {', '.join(BODIES)}, not {body!r}")
    return body
