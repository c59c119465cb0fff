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
        crust_density: the default for its plate, kg/m^3.
        mantle_density: the default for its plate, kg/m^3.
        moho_depth: the mean thickness of the crust.

    Examples:
        >>> round(Body("Mars", radius=3389.5e3, gm=4.282837e13).plate.surface_gravity, 2)
        3.73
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
        # The floors let `__post_init__` build a plate from bad constants, and then name them in its own message.
        gravity = abs(self.gm) / max(self.radius, 1.0) ** 2
        return Plate(self.crust_density, self.mantle_density, self.moho_depth, surface_gravity=max(gravity, 1e-4))


MARS = Body("Mars", radius=3389.5e3, gm=4.282837e13, crust_density=2900.0, mantle_density=3500.0, moho_depth=50e3)
VENUS = Body("Venus", radius=6051.88e3, gm=3.248586e14, crust_density=2900.0, mantle_density=3300.0, moho_depth=25e3)
MOON = Body("Moon", radius=1737.15e3, gm=4.9028e12, crust_density=2550.0, mantle_density=3220.0, moho_depth=35e3)
MERCURY = Body("Mercury", 2439.4e3, 2.203187e13, crust_density=2800.0, mantle_density=3200.0, moho_depth=35e3)
EARTH = Body("Earth", radius=6371.0e3, gm=3.986004e14, crust_density=2670.0, mantle_density=3270.0, moho_depth=35e3)
BODIES = {body.name.lower(): body for body in (MARS, VENUS, MOON, MERCURY, EARTH)}


def checked_body(body: Body | str) -> Body:
    """The body that a user gave, or named."""
    if isinstance(body, str) and body.lower() in BODIES:
        return BODIES[body.lower()]
    if not isinstance(body, Body):
        raise InputError(f"body must be a jaxflex.sphere.Body or one of {', '.join(BODIES)}, not {body!r}")
    return body
