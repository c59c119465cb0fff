"""A multitaper fit as a dataset for netCDF: its curves as variables, and the rest as JSON in the attribute `fit`."""

import dataclasses
import json

import numpy as np
import xarray as xr

from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.physics.plate import Plate

CONTENT = "multitaper-fit"
CURVES = ("coherence", "coherence_stderr", "used", "fitted_coherence", "load_power_ratio")


def to_dataset(fit: Fit) -> xr.Dataset:
    """All that `from_dataset` needs. `excess` is the scaled rise of the misfit, from which any interval follows."""
    record = {field.name.lstrip("_"): getattr(fit, field.name) for field in dataclasses.fields(fit)}
    dataset = record.pop("curves").assign(misfit=record.pop("misfit"), excess=("te", record.pop("excess")))
    record["plate"] = dataclasses.asdict(fit.plate)
    text = json.dumps(record, default=lambda array: np.asarray(array).tolist())
    return dataset.assign_attrs(jaxflex_content=CONTENT, fit=text)


def from_dataset(stored: xr.Dataset) -> Fit:
    record = json.loads(stored.attrs["fit"])
    shortest, longest = record["band"]
    return Fit(
        te=float(record["te"]),
        misfit=stored["misfit"],
        curves=stored[list(CURVES)].drop_attrs(deep=False),
        band=(shortest, longest),
        plate=Plate(**record["plate"]),
        notes=tuple(record["notes"]),
        _excess=stored["excess"].values,
        _about=record["about"],
    )
