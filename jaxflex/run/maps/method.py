"""The interface between a way of estimating Te and the runner of maps."""

import abc
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from jaxflex._keywords import Keywords
from jaxflex.prepare.survey import Survey
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps.area import Area
from jaxflex.run.maps.centers import Centers
from jaxflex.run.maps.dataset import Layers


@dataclasses.dataclass(frozen=True)
class MapPlan:
    """The work of one map, as numbered tasks that do not depend on each other.

    A task is one centre unless `tasks` says otherwise. A method that works on tiles counts those, and blends them
    into values at the centres in `layers`.

    Attributes:
        centers: where the map has values.
        estimate: takes the numbers of some tasks, and gives named arrays with one row for each. It always gets
            equally many, a multiple of the number of devices, so the last number may repeat.
        layers: takes the arrays of all tasks, and gives each layer's values at the chosen centres and its unit.
            By default each array is a layer: in m if it is `te` or starts with `te_`, and otherwise a pure number.
        remarks: takes those arrays and the layers, and gives warnings about them, which the `history` keeps.
        tasks: the number of tasks.
        chunk_size: how many, at most, go into one call of `estimate` and one file of a checkpoint.
        task_name: what the progress bar calls one.
        settings: what to record beside the method's options, or in place of one whose default has been worked out.
        notes: the steps that were taken, for the map's `history`.
    """

    centers: Centers
    estimate: Callable[[np.ndarray], Chunk]
    _: dataclasses.KW_ONLY
    layers: Callable[[Chunk], Layers] | None = None
    remarks: Callable[[Chunk, Layers], Iterable[str]] | None = None
    tasks: int | None = None
    chunk_size: int = 64
    task_name: str = "window"
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()


class MapMethod(Keywords, abc.ABC):
    """Anything that gives Te at places. Pass an instance of a subclass to `jaxflex.map` as its `method`.

    A subclass is a frozen dataclass whose fields are its options. They are recorded in the map, and a checkpoint
    resumes only with the same ones.

    Attributes:
        name: what the map's settings call the method.
        windowed: whether it takes a `window`. If so, that and `step` have their defaults when it is given the area.
    """

    name: ClassVar[str]
    windowed: ClassVar[bool] = True

    @abc.abstractmethod
    def plan(self, area: Area) -> MapPlan:
        """Check the options against the area, and set out the work. Nothing is written before this returns."""


def recorded_margins(survey: Survey, excluded: bool) -> str | None:
    """The setting that a map records. A checkpoint without it kept its margins, so that is written as None."""
    return "exclude" if excluded and survey.holds_sea else None
