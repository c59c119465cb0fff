"""The result of a test of anisotropy."""

import dataclasses
import html
import math
from typing import Any

from jaxflex._errors import choose
from jaxflex._notes import NO_SEDIMENTS, warning_lines, warnings_in
from jaxflex.inference.anisotropy import LEVEL
from jaxflex.inference.status import Status
from jaxflex.physics.anisotropy import ELLIPSES
from jaxflex.results.formatting import columns, drawn_unit, interval_text, number

UNITS = {"te": "m"} | {
    name: unit for each in ELLIPSES.values() for name, unit in ((each.ratio, ""), (each.direction, "degrees"))
}
VARYING_TE = (
    "Caution: where an isotropic Te doubles across a window, up to 20% of tests find a weak direction, and beside a "
    "margin that is left in, most do."
)
"""`python -m benchmarks.weak_direction hazards` measures both rates."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AnisotropyResult:
    """An orthotropic plate under loads that have a grain, and its test against an isotropic plate.

    Attributes:
        estimate: by name. Beside `te`, `ratio` and `weak_direction` it has each load's grain at a wavelength of 300 km.
            `surface_grain` and `buried_grain` are the power of waves across the strike over that of waves along it.
            `surface_strike` and `buried_strike` are the directions of the ridges.
        p_value: the probability that an isotropic plate would look at least as anisotropic.
        status: `UNRESOLVED` if the interval of Te has an open end. If it is `FAILED`, every number is NaN.
        true_north: whether directions count from true north. If not, they count from the y axis toward the x axis.
        band: the shortest and the longest wavelength that were used, m.
        notes: each step that was taken in preparing the grids, and each warning.
    """

    estimate: dict[str, float]
    p_value: float
    status: Status
    true_north: bool
    band: tuple[float, float]
    notes: tuple[str, ...]
    _intervals: dict[str, tuple[float, float]]
    _settings: tuple[str, ...]

    @property
    def te(self) -> float:
        """The geometric mean of the strong and the weak Te, in m."""
        return self.estimate["te"]

    @property
    def ratio(self) -> float:
        """The strong Te over the weak one."""
        return self.estimate["ratio"]

    @property
    def weak_direction(self) -> float:
        """The direction along which the plate bends most easily, in degrees clockwise from north, from 0 to 180.

        It means nothing unless `p_value` is small.
        """
        return self.estimate["weak_direction"]

    def interval(self, name: str) -> tuple[float, float]:
        """The ends of the 95% interval of a name in `estimate`. An open end of Te is 0 or inf.

        That of a direction lies about its estimate, so it may pass 0 or 180. Where a ratio may be 1, it spans 180.
        """
        choose("the parameter", name, self._intervals)
        return self._intervals[name]

    def to_dict(self) -> dict[str, Any]:
        """The numbers in SI and degrees, ready for JSON. None stands for an open end, or for a failure."""

        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        def entry(name: str, value: float) -> dict[str, Any]:
            ends = [finite(end) if end or name != "te" else None for end in self.interval(name)]
            return {"estimate": finite(value), "interval": ends, "unit": UNITS[name]}

        return {
            "status": self.status.name.lower(),
            "p_value": finite(self.p_value),
            "true_north": self.true_north,
            "parameters": {name: entry(name, value) for name, value in self.estimate.items()},
            "band": list(self.band),
            "warnings": list(warnings_in(self.notes)),
            "notes": list(self.notes),
        }

    def _headline(self) -> str:
        p_value = f"p = {self.p_value:.2g}" if self.p_value >= 1e-4 else "p < 0.0001"
        if self.p_value >= 1 - LEVEL:
            limit = number(self.interval("ratio")[1], 2)
            return f"The plate shows no weak direction ({p_value}). The ratio of strong to weak Te is below {limit}."
        return (
            f"The plate is weakest along {self.weak_direction:.0f} degrees ({p_value}). "
            f"The ratio of strong to weak Te is {number(self.ratio, 2)}.\n"
            f"{VARYING_TE}"
        )

    def _rows(self) -> list[tuple[str, ...]]:
        size, unit = drawn_unit("m")
        ends = (float(f"{end / size:.3g}") if 0 < end < math.inf else math.nan for end in self.interval("te"))
        rows = [("", "estimate", "95% interval", ""), ("te", number(self.te / size, 3), interval_text(*ends), unit)]
        for ratio, direction, _ in ELLIPSES.values():
            low, high = self.interval(ratio)
            if low == 1:
                rows.append((ratio, "-", f"below {number(high, 3)}", ""))
                continue
            rows.append((ratio, number(self.estimate[ratio], 3), f"{number(low, 3)} to {number(high, 3)}", ""))
            first, last = self.interval(direction)
            rows.append((direction, f"{self.estimate[direction]:.0f}", f"{round(first)} to {round(last)}", "degrees"))
        return list(rows)

    def __repr__(self) -> str:
        if self.status == Status.FAILED:
            return "\n".join([*warning_lines(self.notes), "The fit failed.", *self._settings])
        north = "clockwise from true north" if self.true_north else "from the y axis of the grids toward their x axis"
        remarks = [f"Directions count {north}.", *self._settings]
        remarks += [note for note in self.notes if note == NO_SEDIMENTS or note.startswith("left out ")]
        return "\n".join([*warning_lines(self.notes), self._headline(), "", *columns(self._rows()), "", *remarks])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
