"""Quantities derived from a posterior of Te: statistics of a map, and heat flow."""

import dataclasses
import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from jaxflex.physics.strength import Strength


def _ready_for_json(values: Any) -> Any:
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _paragraphs(headline: str, notes: tuple[str, ...]) -> str:
    return "\n".join([headline, *(textwrap.fill(f"{note[0].upper()}{note[1:]}.", 110) for note in notes)])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Claim:
    """A statistic of a map of Te, with an interval from the map's posterior draws. It prints as a sentence.

    Attributes:
        kind: the function of `jaxflex.claims` that made it.
        estimate: the median over the draws. It is the mean Te in m of a region, of all those in a table or of a
            profile; a ratio; or a correlation.
        interval: the central 95% of the draws.
        draws: its value in each draw.
        probability: that a ratio is above 1, or a correlation above 0. NaN for the other kinds.
        table: `te`, `te_low` and `te_high` in m: by region, by distance or by bin.
        notes: its limitations, such as a region that lies partly off the map.
    """

    kind: str
    estimate: float
    interval: tuple[float, float]
    draws: np.ndarray
    probability: float
    table: xr.Dataset
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """All but the draws, in SI and ready for JSON."""
        numbers = {name: _ready_for_json(getattr(self, name)) for name in ("estimate", "interval", "probability")}
        table = {
            str(name): _ready_for_json(column) if column.dtype.kind == "f" else column.values.tolist()
            for name, column in self.table.variables.items()
        }
        return {"kind": self.kind, **numbers, "table": table, "notes": list(self.notes)}

    def __repr__(self) -> str:
        values = self.estimate, *self.interval
        least = 1 / (len(self.draws) + 1)
        chance = f"{self.probability:.0%}"
        if not least <= self.probability <= 1 - least:
            chance = f"under {least:.1%}" if self.probability < least else f"over {1 - least:.1%}"
        in_km = "{:.3g} km (95%: {:.3g} to {:.3g})".format(*np.divide(values, 1e3))
        plain = "{:.2f} (95%: {:.2f} to {:.2f})".format(*values)
        headlines = {
            "mean": f"The mean Te is {in_km}.",
            "table": f"The mean Te of all the regions is {in_km}.",
            "profile": f"The mean Te along the profile is {in_km}.",
            "ratio": f"The ratio of the mean Te is {plain}. The probability that the first is stronger is {chance}.",
            "against": f"The rank correlation is {plain}. The probability that it is positive is {chance}.",
        }
        rows = self._rows() if self.kind in ("table", "against") else []
        return _paragraphs("\n".join([headlines[self.kind], *rows]), self.notes)

    def _rows(self) -> list[str]:
        """The table of regions or of bins, as lines of text."""
        table = self.table
        key = "region" if self.kind == "table" else "other"
        in_km = zip(*(table[name].values / 1e3 for name in ("te", "te_low", "te_high")), strict=True)
        columns = {
            key: [" ".join(each.split()) if key == "region" else f"{each:.6g}" for each in table[key].values],
            "Te, km (95%)": [
                "no estimate" if np.isnan(te[0]) else "{:.3g} ({:.3g} to {:.3g})".format(*te) for te in in_km
            ],
            "nodes": [f"{count:,}" for count in table["nodes"].values],
        }
        for name in ("coverage", "poorly_constrained"):
            if name in table:
                columns[name.replace("_", " ")] = ["" if np.isnan(x) else f"{x:.0%}" for x in table[name].values]
        widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
        rows = [tuple(columns), *zip(*columns.values(), strict=True)]
        return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HeatFlow:
    """The heat flow that follows from a result's Te, in W/m^2. NaN marks an open end, or that no geotherm fits.

    Attributes:
        estimate: the median.
        interval: the central 95%.
        mechanical_thickness: its median and the ends of its interval, m.
        draws: samples of the heat flow. Where no geotherm fits they are 0 or infinite.
        strength: the geotherm and the envelope at the median, as `jaxflex.strength` gives them.
        notes: what was assumed, and why a geotherm may not fit.
    """

    estimate: float
    interval: tuple[float, ...]
    mechanical_thickness: tuple[float, ...]
    draws: np.ndarray
    strength: Strength | None
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Its numbers and its notes, ready for JSON."""
        names = "estimate", "interval", "mechanical_thickness"
        return {**{name: _ready_for_json(getattr(self, name)) for name in names}, "notes": list(self.notes)}

    def __repr__(self) -> str:
        def words(scale: float, unit: str, *values: float) -> str:
            middle, low, high = (f"{scale * value:.3g}" for value in values)
            if low == high != "nan":
                return f"{middle} {unit}"
            if math.isnan(values[1]):
                return "unresolved" if math.isnan(values[2]) else f"below {high} {unit} (95%)"
            return f"above {low} {unit} (95%)" if math.isnan(values[2]) else f"{middle} {unit} (95%: {low} to {high})"

        flow = words(1e3, "mW/m2", self.estimate, *self.interval)
        thickness = words(1e-3, "km", *self.mechanical_thickness)
        return _paragraphs(f"The heat flow is {flow}, and the mechanical thickness is {thickness}.", self.notes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HeatFlowMap:
    """The summary of a heat-flow map that the command prints. With `has_layers`, its JSON holds every node too."""

    dataset: xr.Dataset
    has_layers: bool

    def to_dict(self) -> dict[str, Any]:
        flows = self.dataset["heat_flow"].values
        flows = flows[np.isfinite(flows)]
        median, *ends = _ready_for_json(np.quantile(flows if flows.size else np.nan, [0.5, 0, 1]))
        found = {"nodes": flows.size, "median": median, "range": ends, "notes": self.dataset.rheology.splitlines()}
        if self.has_layers:
            found["layers"] = {
                name: _ready_for_json(each) for name, each in self.dataset.variables.items() if each.ndim
            }
        return found

    def __repr__(self) -> str:
        found = dataclasses.replace(self, has_layers=False).to_dict()
        headline = "No node has a heat flow."
        if found["nodes"]:
            median, low, high = (f"{1e3 * each:.3g}" for each in (found["median"], *found["range"]))
            headline = f"At {found['nodes']:,} nodes the heat flow is {low} to {high} mW/m2, with a median of {median}."
        return _paragraphs(headline, tuple(found["notes"]))
