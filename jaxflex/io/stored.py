"""Results, maps and studies on disk: netCDF, with the attributes `jaxflex_content` and `format_version`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex._notes import warnings_in
from jaxflex._version import __version__
from jaxflex.domains.sphere.cap import SphericalCap
from jaxflex.inference.hypotheses import Test
from jaxflex.io import maps, stored_anisotropy, stored_multitaper
from jaxflex.io.atomic import check_destination, write_atomically
from jaxflex.io.netcdf import check_heaps
from jaxflex.methods.likelihood.fit import LikelihoodFit
from jaxflex.methods.likelihood.record import problem_from, settings_of
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.results.anisotropy import AnisotropyResult
from jaxflex.results.comparison import Comparison
from jaxflex.results.result import Result, fit_of, goodness_of, record_of, refits_of, result_from

FORMAT_VERSIONS = {"result": 4, "comparison": 4}
"""By content; the others have version 1.

Version 2 of a result adds the load model, the curve of Te and the test, and version 3 every bound and prior,
the erosion and the refits. Version 4 adds support from the mantle.
"""
GRIDS = ("topography", "gravity")


def _record(result: Result) -> dict[str, Any]:
    fit = fit_of(result)
    return record_of(result) | {
        "settings": settings_of(fit.problem),
        "paired": fit.paired,
        "goodness": goodness_of(result),
        "refits": refits_of(result),
    }


def _result(record: dict[str, Any], stored: xr.Dataset) -> Result:
    fields = tuple(stored[name].values for name in (GRIDS if record["paired"] else GRIDS[:1]))
    problem = problem_from(record["settings"], fields, (record.get("unknowns") or {}).get("widening", 1.0))
    goodness = Test(*record["goodness"]) if record.get("goodness") else None
    fit = LikelihoodFit(problem, fields, stored["y"].values, stored["x"].values, True, goodness, record.get("refits"))
    return result_from(record, fit)


def _results_dataset(results: Mapping[str, Result], content: str) -> xr.Dataset:
    """The grids that some results share, with their records as JSON. A single field stands under both names."""
    fit = fit_of(next(iter(results.values())))
    records = {name: _record(result) for name, result in results.items()}
    unit = {"units": "1" if isinstance(fit.problem.domain, SphericalCap) else "m"}
    return xr.Dataset(
        {"topography": (("y", "x"), fit.fields[0]), "gravity": (("y", "x"), fit.fields[-1])},
        {"y": ("y", fit.y, unit), "x": ("x", fit.x, unit)},
        {"jaxflex_content": content, "results": json.dumps(records, default=lambda array: np.asarray(array).tolist())},
    )


def _dataset(thing: Any) -> xr.Dataset:
    if isinstance(thing, xr.Dataset):
        if "jaxflex_content" not in thing.attrs:
            raise InputError("this dataset is not a jaxflex map or study: write it with its own to_netcdf")
        return thing
    if isinstance(thing, Fit):
        return stored_multitaper.to_dataset(thing)
    if isinstance(thing, AnisotropyResult):
        return stored_anisotropy.to_dataset(thing)
    if isinstance(thing, Result):
        return _results_dataset({"": thing}, "result")
    if isinstance(thing, Comparison):
        return _results_dataset(thing, "comparison")
    raise InputError(f"jaxflex saves results, comparisons, maps and studies, not a {type(thing).__name__}")


def _with_warnings(dataset: xr.Dataset, thing: Any) -> xr.Dataset:
    """With the warnings among the notes as an attribute of their own, which any reader of netCDF shows."""
    if isinstance(thing, xr.Dataset):
        notes = str(thing.attrs.get("history", "")).splitlines()
    else:
        results = thing.values() if isinstance(thing, Comparison) else [thing]
        notes = [note for result in results for note in result.notes]
    found_warnings = dict.fromkeys(warnings_in(notes))
    return dataset.assign_attrs(warnings="\n".join(found_warnings)) if found_warnings else dataset


def check_path(path: Path, is_map: bool, overwrite: bool) -> None:
    """Refuse a path that `save` would refuse, before any long work."""
    check_destination(path, overwrite=overwrite)
    endings = (".nc", ".grd", *(maps.WRITERS if is_map else ()))
    if path.suffix.lower() not in endings:
        raise InputError(f"cannot tell a format from {path}: end the name with one of {', '.join(endings)}")
    maps.check_writer(path)


def save(result: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit, a test of anisotropy, a comparison, a map or a study. The file appears whole or not at all.

    A name that ends in `.nc` gives netCDF, which `load` reads back whole. A map may also be exported as `.tif`
    or `.csv`. An existing file is replaced only with `overwrite=True`.

    Examples:
        >>> jf.save(result, "fit.nc")
    """
    path = Path(path).expanduser()
    dataset = _with_warnings(_dataset(result), result)
    dataset = dataset.assign_attrs(format_version=FORMAT_VERSIONS.get(dataset.attrs["jaxflex_content"], 1))
    if not isinstance(result, xr.Dataset):  # A map or a study already names the version that made it.
        dataset.attrs["jaxflex_version"] = __version__
    check_path(path, dataset.attrs["jaxflex_content"] == "map", overwrite)
    writer = maps.WRITERS.get(path.suffix.lower(), maps.write_netcdf)
    write_atomically(path, lambda draft: writer(dataset, draft), overwrite=overwrite)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote as netCDF: a fit, a test of anisotropy, a comparison, or a map's or study's dataset.

    Examples:
        >>> jf.save(result, "stored.nc")
        >>> jf.load("stored.nc").te == result.te
        True
    """
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        raise InputError(f"{path}: no such file")
    if file.stat().st_size:
        check_heaps(file)
    try:
        stored = xr.load_dataset(file, engine="netcdf4")
        content = stored.attrs["jaxflex_content"]
        version = int(stored.attrs["format_version"])
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a netCDF file that jaxflex saved, or it is damaged; read_grid reads grids"
        ) from error
    if version > FORMAT_VERSIONS.get(content, 1):
        raise InputError(f"{path} has format version {version}, which needs a newer jaxflex")
    if content not in ("result", "comparison", stored_multitaper.CONTENT, stored_anisotropy.CONTENT):
        return maps.with_model(stored)
    try:
        if content == stored_multitaper.CONTENT:
            return stored_multitaper.from_dataset(stored)
        if content == stored_anisotropy.CONTENT:
            return stored_anisotropy.from_dataset(stored)
        results = {name: _result(record, stored) for name, record in json.loads(stored.attrs["results"]).items()}
        return results[""] if content == "result" else Comparison(results)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: its record of the fit cannot be read") from error
