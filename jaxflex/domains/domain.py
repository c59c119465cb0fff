"""The interface of a domain: the region of the plane or of the sphere that one fit uses."""

import abc
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxflex._arrays import Array, Module, Scalar
from jaxflex.domains.simulation import Simulation
from jaxflex.inference.hypotheses import Test
from jaxflex.likelihoods.whittle import Linearised, Sampling, Whittle
from jaxflex.models.family import Family
from jaxflex.models.parameters import Point
from jaxflex.physics.matrices import Matrices
from jaxflex.physics.model import Model
from jaxflex.physics.parameters import Values
from jaxflex.windows.window import Rows

Fields = Float[Array, "fields *shape"]


class Fitted(NamedTuple):
    """A model at its estimate, with the scaled fields that it was fitted to."""

    family: Family
    point: Point
    fields: Fields


class Annuli(NamedTuple):
    """The points of a plot of spectra: how many coefficients of each row each holds, and any further coordinates.

    `freedom` is how many independent coefficients would scatter as much as each does.
    """

    counts: Float[np.ndarray, "annuli rows"]
    freedom: Float[np.ndarray, " annuli"]
    coordinates: dict[str, np.ndarray]


class Domain(Module):
    """The interface of the region that one fit uses: its window, its band of wavelengths, and its simulator."""

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of one field."""

    @property
    @abc.abstractmethod
    def rows(self) -> Rows: ...

    @abc.abstractmethod
    def used(self) -> Bool[Array, " rows"]:
        """Which rows lie in the band."""

    @abc.abstractmethod
    def span(self) -> tuple[Scalar, Scalar]:
        """About the shortest and the longest wavelength in the band, in m. Unlike `band`, it may be traced."""

    @abc.abstractmethod
    def check(self, field: Array, name: str) -> None:
        """Refuse a field of another shape."""

    @abc.abstractmethod
    def levelled(self, fields: Fields) -> Fields:
        """Set the fields to zero outside the window, and remove their means, which would cost precision."""

    @abc.abstractmethod
    def observe(self, fields: Fields) -> Matrices:
        """The mean cross-spectra in each row."""

    @abc.abstractmethod
    def sampling(self, precise: bool) -> Sampling:
        """The correlation between the window's coefficients: in full if `precise`, and otherwise to about a tenth."""

    @abc.abstractmethod
    def simulate(self, key: PRNGKeyArray, model: Model, parameters: Values) -> Simulation: ...

    @abc.abstractmethod
    def batch_size(self) -> int:
        """How many fits a processor should work on at once."""

    # What a result says of it

    @abc.abstractmethod
    def band(self) -> tuple[float, float]:
        """The shortest and the longest wavelength that are used, in m."""

    @abc.abstractmethod
    def taper_name(self) -> str: ...

    @abc.abstractmethod
    def keywords(self, model: Model) -> dict[str, Any]:
        """The arguments that make this domain, and those of a model that belong to it."""

    @abc.abstractmethod
    def description(self, model: Model) -> dict[str, Any]:
        """The settings of the domain that a reader of a result needs, ready for JSON."""

    @abc.abstractmethod
    def lines(self, about: dict[str, Any]) -> list[str]:
        """A problem's description in words."""

    @abc.abstractmethod
    def place(self, y: np.ndarray, x: np.ndarray) -> str:
        """The window's size and position in plain words, given the coordinates of a fit's fields."""

    @abc.abstractmethod
    def annuli(self) -> Annuli: ...

    # Checks of a fit

    @abc.abstractmethod
    def goodness_of_fit(self, whittle: Whittle, there: Linearised, fields: Fields, rough: bool) -> Test:
        """A test of the fitted model. `rough` leaves out the costly part of the correlation between coefficients."""

    @abc.abstractmethod
    def residuals(self, fitted: Fitted) -> xr.DataArray: ...

    @abc.abstractmethod
    def loads(self, fitted: Fitted) -> xr.DataArray:
        """The surface load, and the buried load as Moho relief, in m, along the dimension `load`."""
