"""A test of anisotropy as a dataset for netCDF: each estimate with its interval, and the rest as JSON in `test`."""

import json

import xarray as xr

from jaxflex.inference.status import Status
from jaxflex.results.anisotropy import UNITS, AnisotropyResult

CONTENT = "anisotropy"


def to_dataset(result: AnisotropyResult) -> xr.Dataset:
    variables = {
        name: ("column", [result.estimate[name], *result.interval(name)], {"units": unit or "1"})
        for name, unit in UNITS.items()
    }
    record = {name.lstrip("_"): vars(result)[name] for name in ("status", "true_north", "band", "notes", "_settings")}
    attributes = {"jaxflex_content": CONTENT, "test": json.dumps(record)}
    return xr.Dataset({**variables, "p_value": result.p_value}, {"column": ["estimate", "low", "high"]}, attributes)


def from_dataset(stored: xr.Dataset) -> AnisotropyResult:
    record = json.loads(stored.attrs["test"])
    shortest, longest = record["band"]
    return AnisotropyResult(
        estimate={name: float(stored[name][0]) for name in UNITS},
        p_value=float(stored["p_value"]),
        status=Status(record["status"]),
        true_north=record["true_north"],
        band=(shortest, longest),
        notes=tuple(record["notes"]),
        _intervals={name: (float(stored[name][1]), float(stored[name][2])) for name in UNITS},
        _settings=tuple(record["settings"]),
    )
