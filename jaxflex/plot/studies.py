"""What a Monte Carlo study recovered: Figures 6 to 13 of Simons & Olhede (2013)."""

import functools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from jaxflex._arrays import as_count, double_precision
from jaxflex._errors import InputError
from jaxflex.inference.status import Status
from jaxflex.methods.likelihood.estimator import Estimator
from jaxflex.methods.likelihood.functions import REPORTED, fisher_matrix
from jaxflex.physics.curves import ratios
from jaxflex.physics.model import ZERO_BY_DEFAULT, Model
from jaxflex.physics.plate import Plate
from jaxflex.plot import style

FEWEST_DRAWS = 3
REACH = 4.0
"""The half-width of a histogram, in standard deviations."""
SYMBOLS = {
    "te": "$T_e$",
    "load_power_ratio": "$f^2$",
    "load_correlation": "$r$",
    "load_variance": r"$\sigma^2$",
    "load_smoothness": r"$\nu$",
    "load_range": r"$\rho$",
}


class _Case(NamedTuple):
    """One combination: its draws that did not fail, what they fitted, and the settings of simulator and estimator."""

    draws: xr.Dataset
    free: list[str]
    truth: dict[str, float]
    true: dict[str, Any]
    fitted: dict[str, Any]
    title: str


def _in_units(name: str) -> tuple[str, float]:
    """The unit in which a parameter is drawn, and its size in SI."""
    parameter = Model().parameters(1.0, 1.0).get(name)
    unit = "" if parameter is None else parameter.unit
    return ("km", 1e3) if unit == "m" else (unit, 1.0)


def _case(study: xr.Dataset) -> _Case:
    if not isinstance(study, xr.Dataset) or study.attrs.get("jaxflex_content") != "study":
        raise InputError(f"this figure needs the Dataset that jaxflex.study returns, not this {type(study).__name__}")
    if not {"parameter", "draw"} <= set(study.dims):
        raise InputError("this figure needs the dimensions parameter and draw: select from them with a list")
    grid = [str(name) for name in study.dims if name not in ("parameter", "draw")]
    if several := [name for name in grid if study.sizes[name] != 1]:
        example = ", ".join(f"{name}={label!r}" for name in several for label in study[name].values[:1].tolist())
        raise InputError(f"a figure shows one combination of {', '.join(several)}: pick it, as in study.sel({example})")
    study, true = study.squeeze(grid), json.loads(study.attrs["settings"])
    chosen = {}
    for name, *labels in true["dimensions"]:
        if name not in study.coords and len(labels) > 1:
            raise InputError(f"the study no longer says which {name} it holds: use .sel without drop=True")
        chosen[name] = study[name].item() if name in study.coords else labels[0]

    words = []
    if "shape" in chosen:
        true["shape"] = [int(side) for side in chosen.pop("shape").split("x")]
    fitted = dict(true)
    if "model" in chosen:
        words.append(f"model {chosen['model']}")
        fitted |= true["models"][chosen.pop("model")]
    for name, value in chosen.items():
        unit, size = _in_units(name)
        words.append(f"{name} = {value / size:.4g} {unit}".strip())

    draws = study.isel(draw=(study["status"] != Status.FAILED).values)
    count, total = draws.sizes["draw"], study.sizes["draw"]
    if count < FEWEST_DRAWS:
        raise InputError(f"a figure needs {FEWEST_DRAWS} draws that did not fail, and this study has {count}")
    varies = (draws["stderr"] > 0).any("draw").values
    if not (free := [str(name) for name in study["parameter"].values[varies] if name not in REPORTED]):
        raise InputError("none of these parameters was fitted, so there is nothing to draw")
    spacing = " x ".join(f"{step / 1e3:g}" for step in np.ravel(true["spacing"]))
    words.append(f"{true['shape'][0]} x {true['shape'][1]} cells of {spacing} km")
    words.append(f"{total} draws" + (f", of which {total - count} failed" if count < total else ""))
    truth = dict.fromkeys(ZERO_BY_DEFAULT, 0.0) | true["parameters"] | chosen
    return _Case(draws, free, truth, true, fitted, ", ".join(words))


def _sheet(case: _Case, width: float, height: float) -> Figure:
    figure = style.blank(width, height)
    figure.suptitle(case.title, fontsize=12, **style.VERBATIM)
    return figure


def _plate(settings: Mapping[str, Any]) -> Plate:
    return Plate(**{name: value for name, value in settings["plate"].items() if name != "type"})


def study_recovery(study: xr.Dataset) -> Figure:
    """A histogram and a quantile plot for each fitted parameter (Simons & Olhede 2013, Figures 6 to 9).

    The predicted normal distribution is centred on the truth. Its width is the median of the standard errors that
    the fits reported, so s/sigma, the observed spread over that width, is near 1 where the errors hold.

    Args:
        study: one combination of what `jaxflex.study` returns; pick it with `.sel`.
    """
    case = _case(study)
    figure = _sheet(case, max(2.9 * len(case.free), 6.5), 6.2)
    for name, panels in zip(case.free, figure.subplots(2, len(case.free), squeeze=False).T, strict=True):
        _draw_recovery(panels[0], panels[1], name, case.draws.sel(parameter=name))
    figure.axes[0].set_ylabel("Probability density")
    figure.axes[len(case.free)].set_ylabel("Observed quantile")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_recovery(histogram: Axes, quantiles: Axes, name: str, draws: xr.Dataset) -> None:
    unit, size = _in_units(name)
    values, truth = np.sort(draws["estimate"].values) / size, float(draws["truth"]) / size
    sigma, spread = float(draws["stderr"].median()) / size, values.std(ddof=1)
    predicted = bool(np.isfinite(truth) and 0 < sigma < np.inf)

    # The quartiles set the scale, so that a few wild draws do not squeeze the rest into one bin.
    middle, width = np.median(values), stats.iqr(values, scale="normal") or spread or 1e-3 * abs(values[0]) or 1.0
    ends = [middle - REACH * width, middle + REACH * width]
    edges = np.linspace(ends[0], ends[1], int(np.clip(1.5 * np.sqrt(values.size), 8, 50)) + 1)
    counts = np.histogram(values, edges)[0]
    density = counts / (values.size * np.diff(edges))
    histogram.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="observed")
    title = f"{counts.sum() / values.size:.0%} shown"
    if predicted:
        x = truth + sigma * np.linspace(-REACH, REACH, 201)
        histogram.plot(x, stats.norm.pdf(x, truth, sigma), color=style.INK, label="predicted")
        title = rf"$s/\sigma$ = {spread / sigma:.2f}, {title}"
    if np.isfinite(truth):
        histogram.axvline(truth, color=style.RED, linestyle="--", linewidth=1.2, label="truth")
        ends += [truth - width, truth + width]
    style.tidy(histogram, xlim=(min(ends), max(ends)), xlabel=style.label(name, unit), title=title)

    normal = stats.norm.ppf((np.arange(values.size) + 0.5) / values.size)
    quantiles.plot(truth + sigma * normal if predicted else normal, values, ".", color=style.BLUE, markersize=4)
    if predicted:
        quantiles.axline((truth, truth), slope=1, color=style.INK, linewidth=1)
    along = f"Predicted quantile{f' ({unit})' if unit == 'km' else ''}" if predicted else "Standard normal quantile"
    style.tidy(quantiles, xlabel=along, title=f"mean {values.mean():.4g}, truth {truth:.4g}")
    for axes in (histogram, quantiles):
        axes.locator_params(nbins=4)
        axes.ticklabel_format(useOffset=False)


def study_correlation(study: xr.Dataset, *, estimator: Estimator | None = None) -> Figure:
    """The correlations between the estimates, predicted and observed (Simons & Olhede 2013, Figures 10 and 11).

    The prediction is the inverse of the fitted model's Fisher matrix at the true values. A parameter about which
    that matrix holds no information is left grey.

    Args:
        study: one combination of what `jaxflex.study` returns; pick it with `.sel`.
        estimator: the study's estimator. It is needed only for a mask, or a load or response of your own, which
            a study does not store.
    """
    case = _case(study)
    if estimator is None:
        estimator = _estimator(case)
    if missing := [name for name in case.free if name not in estimator._names]:
        raise InputError(f"this is not the study's estimator: it does not fit {', '.join(missing)}")
    known = case.truth | {name: float(case.draws["truth"].sel(parameter=name)) for name in case.free}
    with double_precision():
        fisher = fisher_matrix(estimator, {name: known[name] for name in estimator._names if name in known})
        information = np.array([list(row.values()) for row in fisher.values()])
    shown = [list(fisher).index(name) for name in case.free]
    predicted = _correlation(_inverse(information))[np.ix_(shown, shown)]
    estimates = case.draws["estimate"].sel(parameter=case.free).transpose("parameter", "draw").values
    observed = _correlation(np.atleast_2d(np.cov(estimates)))

    side = max(0.62 * len(shown) + 1, 3.6)
    figure = _sheet(case, 2 * side + 1.2, side + 0.6)
    labels = [SYMBOLS.get(name, style.label(name.removeprefix("load_"), "").lower()) for name in case.free]
    panels = figure.subplots(1, 2)
    for axes, matrix, title in zip(
        panels, (predicted, observed), ("Predicted by the Fisher matrix", "Observed"), strict=True
    ):
        image = axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1)
        for (row, column), value in np.ndenumerate(matrix):
            if np.isfinite(value):
                colour = "white" if abs(value) > 0.6 else style.INK
                axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=9)
        slanted: dict[str, Any] = {} if set(case.free) <= set(SYMBOLS) else {"rotation": 30, "ha": "right"}
        axes.set_xticks(range(len(labels)), labels, **slanted)
        axes.set_yticks(range(len(labels)), labels)
        axes.set_title(title, fontsize=11)
        axes.set_facecolor(style.GREY)
    style.colour_bar(panels[1], image, "Correlation")
    return figure


def _estimator(case: _Case) -> Estimator:
    """The estimator again, as far as its Fisher matrix depends on it."""
    settings = case.fitted
    usual = (settings["load"], settings["response"]) == ({"type": "Matern"}, {"type": "ThinPlate"})
    if settings.get("mask") is not None or not usual:
        raise InputError("a study does not store a mask, or a load or response of your own: pass its estimator=")
    fix = {name: case.truth[name] if v == "truth" else v for name, v in (settings.get("fix") or {}).items()}
    names = ("free", "taper", "observation_height", "min_wavelength", "max_wavelength")
    others = {name: settings[name] for name in names if name in settings}
    return Estimator(settings["shape"], settings["spacing"], settings["gravity_kind"], _plate(settings), fix, **others)


def _correlation(covariance: np.ndarray) -> np.ndarray:
    variance = np.diag(covariance)
    scale = np.sqrt(np.where(variance > 0, variance, np.nan))
    return covariance / scale / scale[:, None]


def _inverse(information: np.ndarray) -> np.ndarray:
    """The covariance up to the scale of each parameter, with NaN for one that has no information."""
    scaled, covariance = _correlation(information), np.full(information.shape, np.nan)
    informed = np.flatnonzero(np.isfinite(np.diag(scaled)))
    block = np.ix_(informed, informed)
    covariance[block] = np.linalg.inv(scaled[block] + 1e-12 * np.eye(informed.size))
    return covariance


def study_curves(study: xr.Dataset, *, draws: int = 100) -> Figure:
    """The recovered admittance and coherence against the true ones (Simons & Olhede 2013, Figures 12 and 13).

    The curves are those of the models themselves, without noise or blur, over the wavelengths that the grid holds.

    Args:
        study: one combination of what `jaxflex.study` returns; pick it with `.sel`.
        draws: how many recoveries to show. They are the first that did not fail.
    """
    case = _case(study)
    shape, spacing = np.array(case.true["shape"]), np.array(case.true["spacing"])
    wavelength = np.geomspace(2 * spacing.min(), (shape * spacing).max(), 200)
    table = case.draws["estimate"].isel(draw=slice(as_count(draws, "draws"))).dropna("parameter")
    estimates = {str(name): table.sel(parameter=name).values for name in table["parameter"].values}
    if missing := {"te", "load_power_ratio", *ZERO_BY_DEFAULT} - set(estimates):
        raise InputError(f"the curves need {', '.join(sorted(missing))}, which this selection leaves out")
    with double_precision():
        true = _curves(case.true, wavelength, {name: np.array([value], float) for name, value in case.truth.items()})
        recovered = _curves(case.fitted, wavelength, estimates)

    figure = _sheet(case, 10, 4.2)
    unit = "m" if case.true["gravity_kind"] == "moho-relief" else "mGal"
    labels = (f"Admittance ({unit}/m)", r"Coherence $\gamma^2$")
    for axes, truth, curves, label in zip(figure.subplots(1, 2), true, recovered, labels, strict=True):
        lines = axes.plot(wavelength / 1e3, curves.T, color=style.BLUE, alpha=0.2, linewidth=0.8)
        lines[0].set_label(f"{len(lines)} recoveries")
        axes.plot(wavelength / 1e3, truth[0], color=style.RED, linestyle="--", label="truth")
        axes.set_ylabel(label)
        style.wavelength_axis(axes, wavelength[0] / 1e3, wavelength[-1] / 1e3)
    axes.set_ylim(-0.02, 1.02)
    style.key(axes, loc="best")
    return figure


def _curves(settings: Mapping[str, Any], wavelength: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Admittance and coherence, indexed [which, member, wavelength]."""
    if settings["response"] != {"type": "ThinPlate"}:
        raise InputError("a study does not store a response of your own, so its curves cannot be drawn")
    model = Model(_plate(settings), settings["gravity_kind"], settings["observation_height"])
    shape = functools.partial(model.shape, 2 * np.pi / wavelength)
    return np.array(jax.jit(jax.vmap(lambda member: ratios(shape(member))))(values))
