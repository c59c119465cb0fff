"""The methods paragraph of a paper, written from the settings that a result or a map records."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxflex._errors import InputError
from jaxflex._version import __version__
from jaxflex.inference.status import Status
from jaxflex.methods.field.pooling import WIDENING as FIELD_WIDENING
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.models.presets import WIDENING
from jaxflex.results.report import MARGIN_NOTE, PARAMETER_NAMES
from jaxflex.results.result import Result, fit_of
from jaxflex.windows.slepian import TIME_BANDWIDTH

REFERENCES = {
    (
        "Forsyth",
        1985,
    ): "Forsyth, D. W. (1985). Subsurface loading and estimates of the flexural rigidity of continental "
    "lithosphere. J. Geophys. Res., 90(B14), 12623-12632.",
    ("Kirby & Swain", 2008): "Kirby, J. F., & Swain, C. J. (2008). An accuracy assessment of the fan wavelet coherence "
    "method for elastic thickness estimation. Geochem. Geophys. Geosyst., 9, Q03022. doi:10.1029/2007GC001773",
    ("Kirby & Swain", 2009): "Kirby, J. F., & Swain, C. J. (2009). A reassessment of spectral Te estimation in "
    "continental interiors: The case of North America. J. Geophys. Res., 114, B08401. doi:10.1029/2009JB006356",
    ("Laske et al.", 2013): "Laske, G., Masters, G., Ma, Z., & Pasyanos, M. (2013). Update on CRUST1.0 - A 1-degree "
    "global model of Earth's crust. Geophys. Res. Abstracts, 15, EGU2013-2658.",
    (
        "Parker",
        1972,
    ): "Parker, R. L. (1972). The rapid calculation of potential anomalies. Geophys. J. R. Astron. Soc., 31, 447-455.",
    ("Simons & Olhede", 2013): "Simons, F. J., & Olhede, S. C. (2013). Maximum-likelihood estimation of lithospheric "
    "flexural rigidity, initial-loading fraction, and load correlation, under isotropy. Geophys. J. Int. "
    "doi:10.1093/gji/ggt056",
    ("Simons et al.", 2000): "Simons, F. J., Zuber, M. T., & Korenaga, J. (2000). Isostatic response of the Australian "
    "lithosphere: Estimation of effective elastic thickness and anisotropy using multitaper spectral analysis. "
    "J. Geophys. Res. doi:10.1029/2000JB900157",
    (
        "Thor",
        2016,
    ): "Thor, R. (2016). Mapping the thickness of the Martian elastic lithosphere using maximum likelihood "
    "estimation. MSc thesis, Delft University of Technology.",
    ("Wieczorek & Phillips", 1998): "Wieczorek, M. A., & Phillips, R. J. (1998). Potential anomalies on a sphere: "
    "Applications to the thickness of the lunar crust. J. Geophys. Res., 103(E1), 1715-1724.",
}
"""By authors and year. A reference is listed if the paragraph cites it as "authors (year)" or "authors, year"."""
WAVELET_SPECTRA = {
    "wavelet-coherence": "the Bouguer coherency, with the load deconvolution of Forsyth (1985)",
    "wavelet-admittance": "the free-air admittance, with a constant load ratio",
    "wavelet-joint": "the Bouguer coherency and the free-air admittance together, with a constant load ratio",
}
TAPERS = {
    "mirror": "The data were mirrored at the edges of the window.",
    "slepian": "The data were expanded in Slepian functions concentrated on the cells that hold data.",
    "cosine": "The data were tapered with a cosine.",
    "none": "The data were not tapered.",
}
ERRORS = {
    "sandwich": "Errors were corrected for the correlation between wavenumbers.",
    "fisher": "Errors came from the Fisher matrix, and ignore the correlation between wavenumbers.",
    "bootstrap": "Errors came from a parametric bootstrap.",
}
UNITS = {"mantle_uplift": " m", "load_variance": " m²", "gravity_noise": " mGal"}

Settings = Mapping[str, Any]
"""A map's settings, or the same keys for a single fit. Files from earlier releases lack some of them."""


def methods_paragraph(result: Result | Fit | xr.Dataset) -> str:
    """Describe how an estimate of Te was made, as a paragraph for a paper, followed by its references.

    The text is written from the settings that the result records, so it also works after `load`. Results do not record
    where your topography and gravity came from, so add those sources yourself.

    Args:
        result: a result of `fit`, `sphere.fit` or `multitaper.fit`, or a map of Te by any method.

    Returns:
        The paragraph on one line, a blank line, and then one line for each reference. The paragraph names the version
        of jaxflex that made the result. A multitaper fit records none, so it names the installed version.

    Examples:
        >>> paragraph, references = jf.methods_paragraph(result).split("\\n\\n")
    """
    settings = _settings_of(result)
    paragraph = " ".join([*_method(settings), *_data(settings), *_plate(settings), *_inference(settings)])
    cited = [
        reference
        for (authors, year), reference in REFERENCES.items()
        if f"{authors} ({year})" in paragraph or f"{authors}, {year}" in paragraph
    ]
    return "\n\n".join([paragraph, "\n".join(cited)]).rstrip()


def _settings_of(result: Any) -> Settings:
    if isinstance(result, Fit):
        about = result.to_dict()
        return about | {"version": __version__, "window": np.multiply(about["shape"], about["spacing"])} | _band(result)
    if isinstance(result, Result):
        return _settings_of_fit(result)
    if isinstance(result, xr.Dataset) and result.attrs.get("jaxflex_content") == "map" and "te" in result:
        return _settings_of_map(result)
    kind = "another dataset" if isinstance(result, xr.Dataset) else f"a {type(result).__name__}"
    raise InputError(f"methods_paragraph describes one fit or one map of Te, not {kind}")


def _band(result: Result | Fit) -> dict[str, float]:
    return dict(zip(("min_wavelength", "max_wavelength"), result.band, strict=True))


def _settings_of_fit(result: Result) -> Settings:
    fit = fit_of(result)
    if result.status == Status.FAILED or not fit.paired:
        raise InputError("methods_paragraph needs an estimate of Te, but this fit failed or is to a single field")
    problem = fit.problem
    about = problem.description()
    return {
        **about,
        **problem.selection.keywords(),
        **_band(result),
        "method": "likelihood",
        "version": result._version,
        "notes": result.notes,
        "plate": dataclasses.asdict(result.plate),
        "window": np.multiply(about["shape"], about["spacing"]) if "shape" in about else None,
        "taper": result.taper,
        "widening": result._unknowns.get("widening"),
        "margins": "exclude" if any(note.startswith(MARGIN_NOTE) for note in result.notes) else None,
        "sediment_map": "uncertain" if "sediment_error" in result.free else None,
    }


def _settings_of_map(te_map: xr.Dataset) -> Settings:
    try:
        settings = {"method": "likelihood", "load_model": "matern", **json.loads(te_map.attrs["settings"])}
        settings["plate"] = dict(settings["plate"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("this map has lost its attribute settings, from which the paragraph is written") from error
    version = te_map.attrs.get("jaxflex_version", "0.1.0")
    if settings["method"] == "field":  # The releases that were called 0.1.0 had another posterior, without this factor.
        widening = None if version == "0.1.0" else FIELD_WIDENING
    else:
        widening = WIDENING if settings["load_model"] == "flexible" else None
    slopes = [name for name in map(str, te_map) if name.startswith("slope_") and f"{name}_stderr" in te_map]
    return settings | {
        "is_map": True,
        "version": version,
        "widening": widening,
        "notes": str(te_map.attrs.get("history", "")).splitlines(),
        "draws": te_map.sizes.get("draw"),
        "covariates": [name.removeprefix("slope_") for name in slopes],
    }


def _km(metres: Any) -> str:
    """One length or the sides of a rectangle, such as "1280 km" or "640 by 960 km"."""
    sides = (f"{side / 1e3:.0f}" if side >= 1e5 else f"{side / 1e3:.3g}" for side in np.ravel(metres))
    return " by ".join(sides) + " km"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _has_note(settings: Settings, words: str) -> bool:
    return any(words in note for note in settings["notes"])


def _method(settings: Settings) -> Iterator[str]:
    """The estimator, its window and its band of wavelengths."""
    method = settings["method"]
    start = f"We estimated the effective elastic thickness (Te) with jaxflex {settings['version']}"
    if "body" in settings:
        yield f"{start}, by the likelihood method of Simons & Olhede (2013) for a thin elastic shell (Thor, 2016)."
        yield from _cap(settings)
        return
    if method == "likelihood":
        kind = "the exact Gaussian form of the" if settings.get("likelihood") == "exact" else "the Whittle"
        yield f"{start}, by {kind} likelihood of Simons & Olhede (2013)."
    elif method == "field":
        yield f"{start}, which extends the likelihood of Simons & Olhede (2013) to a thin plate of varying rigidity."
        yield f"The plate was fitted in overlapping tiles of {_km(settings['tile'])}."
    elif method == "multitaper":
        yield f"{start}, by inverting the Bouguer coherence (Forsyth, 1985; Simons et al., 2000)."
        yield _multitapers(settings)
    elif method in WAVELET_SPECTRA:
        year = 2008 if settings.get("misfit") == "wavelength" else 2009
        yield f"{start}, by the fan wavelet method of Kirby & Swain ({year}). We inverted {WAVELET_SPECTRA[method]}."
        if settings.get("average"):
            yield f"Spectra were averaged over {_km(settings['average'])}."
    else:
        yield f"{start}, by a method of our own ({method})."
    if settings.get("window") is not None:
        moved = f", and was moved in steps of {_km(settings['step'])}" if "step" in settings else ""
        yield f"The window measured {_km(np.broadcast_to(settings['window'], 2))}{moved}."
    if method == "likelihood" and settings.get("likelihood") != "exact" and str(settings.get("taper")) in TAPERS:
        yield TAPERS[settings["taper"]]
    shortest, longest = settings.get("min_wavelength"), settings.get("max_wavelength")
    if shortest and longest:
        yield f"We used wavelengths from {_km(shortest)} to {_km(longest)}."
    elif shortest or longest:
        yield f"We left out wavelengths {'below' if shortest else 'above'} {_km(shortest or longest)}."
    if shortest is None and method in ("likelihood", "multitaper") and settings["gravity_kind"] != "moho-relief":
        yield "The shortest wavelength was 3.5 times the depth of the Moho, or the resolution of the grids if longer."


def _multitapers(settings: Settings) -> str:
    if settings.get("taper") == "mirror":
        return "Spectra were mirrored periodograms."
    details = []
    if "is_map" in settings:
        details.append(f"a time-bandwidth product of {settings.get('time_bandwidth') or TIME_BANDWIDTH:g}")
    if count := settings.get("tapers_per_axis"):
        details.append(f"{count} tapers along each axis")
    return f"Spectra were Slepian multitaper estimates, with {_listed(details)}."


def _cap(settings: Settings) -> Iterator[str]:
    count = settings["tapers"]
    if "center" in settings:
        place = "centred on longitude {:g} and latitude {:g}".format(*settings["center"])
    else:
        place = f"moved in steps of {settings['step']:g} degrees"
    yield (
        f"The shape and gravity of {settings['body']['name']}, to degree {settings['lmax']}, were localised with "
        f"{count} Slepian taper{'s' * (count > 1)} in a cap of {settings['cap']:g} degrees radius, {place}."
    )
    lowest, highest = settings.get("degrees") or (settings.get("min_degree"), settings.get("max_degree"))
    if ends := [f"{word} {degree}" for word, degree in (("from", lowest), ("up to", highest)) if degree]:
        yield f"We fitted degrees {' '.join(ends)}."
    if degree := settings.get("filter_degree"):
        yield f"Moho relief was filtered at degree {degree:g}, as by Wieczorek & Phillips (1998)."
    if _has_note(settings, "own errors as noise"):
        yield "The stated errors of the gravity model were included as noise."


def _data(settings: Settings) -> Iterator[str]:
    """The preparation of the grids."""
    if _has_note(settings, "Parker's series"):
        yield "Gravity was reduced to a Bouguer anomaly with the series of Parker (1972)."
    elif _has_note(settings, "made a Bouguer anomaly") or (
        "body" in settings and settings["gravity_kind"] == "bouguer"
    ):
        yield "We fitted the topography and the Bouguer anomaly."
    elif settings["gravity_kind"] in ("bouguer", "free-air"):
        yield f"The gravity data were {settings['gravity_kind'].replace('bouguer', 'Bouguer')} anomalies."
    for note in settings["notes"]:
        if note.startswith("took ") and " from CRUST1.0" in note:
            parts = [word for word in ("sediment_", "ice_", "moho_") if word in note]
            names = _listed([{"sediment_": "sediments", "ice_": "ice", "moho_": "Moho"}[word] for word in parts])
            yield f"We took the {names} from CRUST1.0 (Laske et al., 2013)."
    if _has_note(settings, "counted the sediments"):
        errors = ", allowing for errors in their map" * (settings.get("sediment_map") == "uncertain")
        yield f"We corrected for the sediments{errors}."
    if settings.get("margins") == "exclude":
        yield "At continental margins, the slope and the crust beyond it were left out."


def _plate(settings: Settings) -> Iterator[str]:
    """The constants of the plate. A map may take some of them from grids."""
    plate = settings["plate"]

    def constant(name: str) -> str:
        given = (settings.get("fix") or {}).get(name, settings.get(name))
        if (
            given is None
            and "is_map" in settings
            and name == "moho_depth"
            and _has_note(settings, "Moho that is usual")
        ):
            return "that follows the mean height of each tile"
        if isinstance(given, str | list):  # A grid is recorded by its path, its digest or its few values.
            return "taken from a grid"
        return f"of {_value(name, plate[name] if given is None else given)}"

    yield (
        f"We assumed a Young's modulus of {plate['youngs_modulus'] / 1e9:g} GPa, a Poisson's ratio of "
        f"{plate['poisson_ratio']:g}, a surface gravity of {plate['surface_gravity']:.3g} m/s², a mantle density "
        f"{constant('mantle_density')}, a crustal density {constant('crust_density')} and a Moho depth "
        f"{constant('moho_depth')}."
    )


def _value(name: str, value: Any) -> str:
    """A value of a parameter with its unit."""
    if isinstance(value, str) or np.ndim(value):
        return "given values"
    if name in ("te", "load_range") or name.endswith("_depth"):
        return _km(value)
    unit = " kg/m³" if name.endswith("_density") else UNITS.get(name, "")
    return f"{float(value):.4g}{unit}"


def _inference(settings: Settings) -> Iterator[str]:
    """The model of the loads, the user's constraints, and the meaning of the intervals."""
    method = settings["method"]
    if method in ("likelihood", "field"):
        yield from _loads(settings)
    elif settings.get("load_depth") is not None:
        yield f"Buried loads were placed at a depth of {_value('load_depth', settings['load_depth'])}."
    if method in ("likelihood", "field", "multitaper", *WAVELET_SPECTRA):
        yield from _constraints(settings)
    if method == "multitaper":
        yield "The 95% intervals follow from the misfit, and do not include the bias from the tapers."
    elif method in WAVELET_SPECTRA:
        yield "The limits are where chi-squared is 4 above its minimum. They are narrower than 95% intervals."
    elif method in ("likelihood", "field") and "te" not in (settings.get("fix") or {}):
        yield from _intervals(settings)


def _loads(settings: Settings) -> Iterator[str]:
    if settings["load_model"] == "flexible":
        yield (
            "The surface and buried loads were Gaussian fields with smooth spectra of unknown shape. Their "
            "correlation, the depth of the buried load, the depth of the Moho and the density of the crust "
            f"were unknowns with priors{', unless fixed' if settings.get('fix') else ''}."
        )
    else:
        yield "The surface and buried loads were Gaussian fields with Matérn spectra."
        if freed := [PARAMETER_NAMES.get(name, name) for name in settings.get("free") or ()]:
            yield f"We also fitted {_listed(freed)}."
    if settings.get("extra_loads") or settings.get("response"):
        yield "The model included loads or a plate response of our own."
    if settings.get("mantle_support") == "unknown":
        yield "An unknown part of the topography was supported by the mantle."
    erosion = settings.get("erosion")
    if isinstance(erosion, str) and erosion == "unknown":
        yield "The erosion of the topography caused by buried loads was treated as unknown."
    elif erosion is None or isinstance(erosion, str):
        yield "We assumed no erosion of the topography caused by buried loads; such erosion would bias Te upward."
    else:
        yield f"We assumed that erosion has removed {float(erosion):.0%} of the topography caused by buried loads."


def _constraints(settings: Settings) -> Iterator[str]:
    for name, value in (settings.get("fix") or {}).items():
        yield f"We fixed {PARAMETER_NAMES.get(name, name)} at {_value(name, value)}."
    for key, verb in (("priors", "The prior on {} had 95% of its weight"), ("bounds", "We searched for {}")):
        for name, ends in (settings.get(key) or {}).items():
            words = PARAMETER_NAMES.get(name, name)
            if ends is None:
                yield f"We removed the prior on {words}."
            else:
                yield f"{verb.format(words)} between {_listed(list(dict.fromkeys(_value(name, end) for end in ends)))}."


def _intervals(settings: Settings) -> Iterator[str]:
    widening = settings["widening"]
    if settings.get("anisotropy"):
        yield "In each window we tested an orthotropic plate against an isotropic one, under anisotropic loads."
    elif settings["method"] == "field":
        linear = f", with a mean that is linear in {_listed(settings['covariates'])}" if settings["covariates"] else ""
        given = [f"a standard deviation of {settings['variation']:g}"] if settings.get("variation") else []
        given += (
            [f"a correlation length of {_km(settings['correlation_length'])}"]
            if settings.get("correlation_length")
            else []
        )
        smoothness = f"We gave it {_listed(given)}." if given else "Its smoothness was inferred from the data."
        yield f"Log Te had a Gaussian process prior{linear}. {smoothness}"
        yield "The other parameters were integrated out by Laplace's approximation."
        yield "We report posterior medians and central 95% intervals." if widening else "We report 95% intervals."
    elif settings["load_model"] == "flexible" or "unknown" in (
        str(settings.get("erosion")),
        settings.get("mantle_support"),
    ):
        yield "The other parameters were integrated out by Laplace's approximation."
        yield "We report the posterior median of Te and its central 95% interval."
    else:
        maximum = "posterior mode" if settings.get("priors") else "maximum-likelihood estimate"
        yield f"We report the {maximum} of Te and its 95% profile-likelihood interval."
        if settings.get("likelihood") != "exact":
            yield ERRORS[settings.get("errors") or "sandwich"]
    if widening and not settings.get("anisotropy"):
        yield (
            f"The variance of log Te was widened by a factor of {widening:g}, which was calibrated on synthetic plates "
            "under real loads."
        )
    if settings.get("draws"):
        yield f"Intervals for regions come from {settings['draws']} joint draws of the posterior."
