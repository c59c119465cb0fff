"""Results, maps and studies on disk: netCDF, with the attributes `jaxflex_content` and `format_version`."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.io import maps, stored_multitaper
from jaxflex.io.atomic import check_destination, write_atomically
from jaxflex.io.hdf5 import check_heaps
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.physics.loads import Matern
from jaxflex.physics.plate import Plate, ThinPlate
from jaxflex.results.comparison import Comparison
from jaxflex.results.result import Result
from jaxflex.results.shell import ShellSource
from jaxflex.results.source import Source

FORMAT_VERSION = 1
GRIDS = ("topography", "gravity")


def _record(result: Result) -> dict[str, Any]:
    settings = dict(result._source.settings)
    if "body" not in settings and (
        type(settings.pop("load", Matern())) is not Matern
        or type(settings.pop("response", ThinPlate())) is not ThinPlate
    ):
        raise InputError(
            "a result with your own load or response holds code, so it cannot be saved: store its to_dict()"
        )
    record = {field.name.lstrip("_"): getattr(result, field.name) for field in dataclasses.fields(result)}
    del record["source"]
    return record | {
        "settings": settings | {"plate": dataclasses.asdict(settings["plate"])},
        "paired": result._source.paired,
    }


def _result(record: dict[str, Any], stored: xr.Dataset) -> Result:
    settings = record["settings"] | {"plate": Plate(**record["settings"]["plate"])}
    topography, gravity, y, x = (stored[name].values for name in (*GRIDS, "y", "x"))
    return Result(
        estimate=record["estimate"],
        stderr=record["stderr"],
        status=Status(record["status"]),
        log_likelihood=record["log_likelihood"],
        free=tuple(record["free"]),
        fixed=tuple(record["fixed"]),
        band=(record["band"][0], record["band"][1]),
        taper=record["taper"],
        notes=tuple(record["notes"]),
        _intervals={name: (low, high) for name, (low, high) in record["intervals"].items()},
        _correlation=np.array(record["correlation"]),
        _units=record["units"],
        _source=(ShellSource if "body" in settings else Source)(topography, gravity, y, x, settings, record["paired"]),
    )


def _dataset(thing: Any) -> xr.Dataset:
    if isinstance(thing, xr.Dataset):
        if "jaxflex_content" not in thing.attrs:
            raise InputError("this dataset is not a jaxflex map or study: write it with its own to_netcdf")
        return thing
    if isinstance(thing, Fit):
        return stored_multitaper.to_dataset(thing)
    if not isinstance(thing, Result | Comparison):
        raise InputError(f"jaxflex saves results, comparisons, maps and studies, not a {type(thing).__name__}")
    single = isinstance(thing, Result)
    results = {"": thing} if isinstance(thing, Result) else thing
    source = next(iter(results.values()))._source
    records = json.dumps({name: _record(r) for name, r in results.items()}, default=lambda a: np.asarray(a).tolist())
    axes = {axis: (axis, getattr(source, axis), {"units": "1" if "body" in source.settings else "m"}) for axis in "yx"}
    about = {"jaxflex_content": "result" if single else "comparison", "results": records}
    return xr.Dataset({name: (("y", "x"), getattr(source, name)) for name in GRIDS}, axes, about)


def check_path(path: Path, is_map: bool, overwrite: bool) -> None:
    """Refuse a path that `save` would refuse, before any long work."""
    check_destination(path, overwrite=overwrite)
    endings = (".nc", ".grd", *(maps.WRITERS if is_map else ()))
    if path.suffix.lower() not in endings:
        raise InputError(f"cannot tell a format from {path}: end the name with one of {', '.join(endings)}")
    maps.check_writer(path)


def save(result: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, a multitaper fit, a comparison, a map or a study. The file appears whole or not at all.

    A name that ends in `.nc` gives netCDF, which `load` reads back whole. A map may also be exported as `.tif`
    or `.csv`. An existing file is replaced only with `overwrite=True`.
    """
    path, dataset = Path(path).expanduser(), _dataset(result).assign_attrs(format_version=FORMAT_VERSION)
    check_path(path, dataset.attrs["jaxflex_content"] == "map", overwrite)
    writer = maps.WRITERS.get(path.suffix.lower(), maps.write_netcdf)
    write_atomically(path, lambda draft: writer(dataset, draft), overwrite=overwrite)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote as netCDF: a `Result`, a multitaper fit, a comparison, or a map's or study's dataset."""
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        raise InputError(f"{path}: no such file")
    if file.stat().st_size:
        check_heaps(file)
    try:
        stored = xr.load_dataset(file, engine="netcdf4")
        content, version = stored.attrs["jaxflex_content"], int(stored.attrs["format_version"])
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a netCDF file that jaxflex saved, or it is damaged; read_grid reads grids"
        ) from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, which needs a newer jaxflex")
    if content not in ("result", "comparison", stored_multitaper.CONTENT):
        return stored
    try:
        if content == stored_multitaper.CONTENT:
            return stored_multitaper.from_dataset(stored)
        results = {name: _result(record, stored) for name, record in json.loads(stored.attrs["results"]).items()}
        return results[""] if content == "result" else Comparison(results)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: its record of the fit cannot be read") from error
