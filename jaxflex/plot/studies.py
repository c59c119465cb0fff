"""What a Monte Carlo study recovered: Figures 6 to 13 of Simons & Olhede (2013)."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from scipy import stats

from jaxflex._arrays import as_count, double_precision
from jaxflex._errors import InputError
from jaxflex.methods.likelihood.estimator import Estimator, problem_of
from jaxflex.methods.likelihood.functions import fisher_matrix
from jaxflex.physics.curves import ratios
from jaxflex.physics.model import flexure_model
from jaxflex.plot import panels, style
from jaxflex.plot.study_case import Case, read_case, stored_estimator, stored_plate

REACH = 4.0
"""The half-width of a histogram, in standard deviations."""


def study_recovery(study: xr.Dataset) -> Figure:
    """A histogram and a quantile plot for each fitted parameter (Simons & Olhede 2013, Figures 6 to 9).

    The predicted normal distribution is centred on the truth. Its width is the median of the standard errors that
    the fits reported, so s/sigma, the observed spread over that width, is near 1 where the errors hold.

    Args:
        study: one combination of what `jaxflex.study` returns; pick it with `.sel`.

    Examples:
        With the `study` of the example of `jaxflex.study`:

        >>> figure = jf.plot.study_recovery(study)
    """
    case = read_case(study)
    figure = style.blank(max(2.9 * len(case.free), 6.5), 6.2, case.title)
    histograms, quantile_plots = figure.subplots(2, len(case.free), squeeze=False)
    for name, histogram, quantiles in zip(case.free, histograms, quantile_plots, strict=True):
        sample = _sample(case, name)
        _draw_histogram(histogram, sample)
        _draw_quantiles(quantiles, sample)
        for axes in (histogram, quantiles):
            axes.locator_params(nbins=4)
            axes.ticklabel_format(useOffset=False)
    histograms[0].set_ylabel("Probability density")
    quantile_plots[0].set_ylabel("Observed quantile")
    figure.legend(*histograms[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


class _Sample(NamedTuple):
    """The estimates of one parameter in rising order, its truth and its median standard error, all in `unit`."""

    name: str
    unit: str
    estimates: np.ndarray
    truth: float
    stderr: float

    @property
    def has_prediction(self) -> bool:
        """Whether the truth and the standard error define a normal distribution."""
        return bool(np.isfinite(self.truth) and 0 < self.stderr < np.inf)


def _sample(case: Case, name: str) -> _Sample:
    draws = case.draws.sel(parameter=name)
    unit, size = style.drawn_unit(name)
    return _Sample(
        name=name,
        unit=unit,
        estimates=np.sort(draws["estimate"].values) / size,
        truth=float(draws["truth"]) / size,
        stderr=float(draws["stderr"].median()) / size,
    )


def _draw_histogram(axes: Axes, sample: _Sample) -> None:
    estimates = sample.estimates
    spread = estimates.std(ddof=1)
    # The quartiles set the scale, so that a few wild draws do not squeeze the rest into one bin.
    # The other terms serve where most of the estimates are equal, as they are on a bound.
    width = stats.iqr(estimates, scale="normal") or spread or 1e-3 * abs(estimates[0]) or 1.0
    middle = np.median(estimates)
    bins = int(np.clip(1.5 * np.sqrt(estimates.size), 8, 50))
    edges = np.linspace(middle - REACH * width, middle + REACH * width, bins + 1)
    panels.histogram(axes, estimates, edges)

    title = f"{np.mean(abs(estimates - middle) <= REACH * width):.0%} shown"
    if sample.has_prediction:
        x = sample.truth + sample.stderr * np.linspace(-REACH, REACH, 201)
        axes.plot(x, stats.norm.pdf(x, sample.truth, sample.stderr), color=style.INK, label="predicted")
        title = rf"$s/\sigma$ = {spread / sample.stderr:.2f}, {title}"
    in_view = [edges[0], edges[-1]]
    if np.isfinite(sample.truth):
        axes.axvline(sample.truth, color=style.RED, linestyle="--", linewidth=1.2, label="truth")
        in_view += [sample.truth - width, sample.truth + width]
    style.tidy(axes, xlim=(min(in_view), max(in_view)), xlabel=style.label(sample.name, sample.unit), title=title)


def _draw_quantiles(axes: Axes, sample: _Sample) -> None:
    count = sample.estimates.size
    quantiles = stats.norm.ppf((np.arange(count) + 0.5) / count)
    label = "Standard normal quantile"
    if sample.has_prediction:
        quantiles = sample.truth + sample.stderr * quantiles
        label = "Predicted quantile (km)" if sample.unit == "km" else "Predicted quantile"
    panels.quantiles(axes, quantiles, sample.estimates, through=sample.truth if sample.has_prediction else None)
    style.tidy(axes, xlabel=label, title=f"mean {sample.estimates.mean():.4g}, truth {sample.truth:.4g}")


def study_correlation(study: xr.Dataset, *, estimator: Estimator | None = None) -> Figure:
    """The correlations between the estimates, predicted and observed (Simons & Olhede 2013, Figures 10 and 11).

    The prediction is the inverse of the fitted model's Fisher matrix at the true values. A parameter about which
    that matrix holds no information is left grey.

    Args:
        study: one combination of what `jaxflex.study` returns; pick it with `.sel`.
        estimator: the study's estimator. It is needed only for a mask, or a load or response of your own, which
            a study does not store.

    Examples:
        With the `study` of the example of `jaxflex.study`:

        >>> figure = jf.plot.study_correlation(study)
    """
    case = read_case(study)
    if estimator is None:
        estimator = stored_estimator(case)
    predicted = _predicted_correlation(case, estimator)
    estimates = case.draws["estimate"].sel(parameter=case.free).transpose("parameter", "draw").values
    observed = _correlation(np.atleast_2d(np.cov(estimates)))

    side = max(0.62 * len(case.free) + 1, 3.6)
    figure = style.blank(2 * side + 1.2, side + 0.6, case.title)
    left, right = figure.subplots(1, 2)
    _draw_matrix(left, predicted, case.free, "Predicted by the Fisher matrix")
    image = _draw_matrix(right, observed, case.free, "Observed")
    style.colour_bar(right, image, "Correlation")
    return figure


def _predicted_correlation(case: Case, estimator: Estimator) -> np.ndarray:
    """Between the parameters shown. The whole Fisher matrix is inverted first, since the others were fitted too."""
    free = problem_of(estimator).selection.free
    if missing := [name for name in case.free if name not in free]:
        raise InputError(f"this is not the study's estimator: it does not fit {', '.join(missing)}")
    known = case.truth | {name: float(case.draws["truth"].sel(parameter=name)) for name in case.free}
    with double_precision():
        fisher = fisher_matrix(estimator, {name: known[name] for name in free if name in known})
        information = np.array([list(row.values()) for row in fisher.values()])
    shown = [list(fisher).index(name) for name in case.free]
    return _correlation(_inverse(information))[np.ix_(shown, shown)]


def _draw_matrix(axes: Axes, correlation: np.ndarray, names: list[str], title: str) -> AxesImage:
    image = axes.imshow(correlation, "RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(correlation):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else style.INK
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=9)
    # A parameter without a symbol is spelled out, and needs a slant to fit.
    labels = [style.SYMBOLS.get(name, style.label(name.removeprefix("load_"), "").lower()) for name in names]
    slant: dict[str, Any] = {} if set(names) <= set(style.SYMBOLS) else {"rotation": 30, "ha": "right"}
    axes.set_xticks(range(len(labels)), labels, **slant)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_title(title, fontsize=11)
    axes.set_facecolor(style.GREY)
    return image


def _correlation(covariance: np.ndarray) -> np.ndarray:
    """C_ij / sqrt(C_ii C_jj), with NaN for a parameter that does not vary."""
    variance = np.diag(covariance)
    scale = np.sqrt(np.where(variance > 0, variance, np.nan))
    return covariance / scale / scale[:, None]


def _inverse(information: np.ndarray) -> np.ndarray:
    """The covariance up to the scale of each parameter, with NaN for one that has no information."""
    # The parameters differ by many orders of magnitude, so the matrix is scaled to a unit diagonal.
    scaled = _correlation(information)
    covariance = np.full(information.shape, np.nan)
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

    Examples:
        With the `study` of the example of `jaxflex.study`:

        >>> figure = jf.plot.study_curves(study, draws=10)
    """
    case = read_case(study)
    shape = np.array(case.simulator_settings["shape"])
    spacing = np.array(case.simulator_settings["spacing"])
    wavelength = np.geomspace(2 * spacing.min(), (shape * spacing).max(), 200)
    table = case.draws["estimate"].isel(draw=slice(as_count(draws, "draws"))).dropna("parameter")
    estimates = {str(name): table.sel(parameter=name).values for name in table["parameter"].values}
    if missing := {"te", "load_power_ratio", "load_correlation", "load_ratio_slope"} - set(estimates):
        raise InputError(f"the curves need {', '.join(sorted(missing))}, which this selection leaves out")
    true_values = {name: np.array([value], float) for name, value in case.truth.items()}
    with double_precision():
        true = _curves(case.simulator_settings, wavelength, true_values)
        recovered = _curves(case.estimator_settings, wavelength, estimates)

    figure = style.blank(10, 4.2, case.title)
    row = figure.subplots(1, 2)
    for axes, truth, curves, name in zip(row, true, recovered, ("admittance", "coherence"), strict=True):
        lines = axes.plot(wavelength / 1e3, curves.T, color=style.BLUE, alpha=0.2, linewidth=0.8)
        lines[0].set_label(f"{len(lines)} recoveries")
        axes.plot(wavelength / 1e3, truth[0], color=style.RED, linestyle="--", label="truth")
        panels.label_spectrum(axes, name, case.simulator_settings["gravity_kind"], wavelength / 1e3)
    style.legend(row[1], loc="best")
    return figure


def _curves(settings: Mapping[str, Any], wavelength: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Admittance and coherence, indexed [which, member, wavelength]."""
    if settings["response"] != {"type": "ThinPlate"}:
        raise InputError("a study does not store a response of your own, so its curves cannot be drawn")
    model = flexure_model(stored_plate(settings), settings["gravity_kind"], settings["observation_height"])
    shape = functools.partial(model.shape, 2 * np.pi / wavelength)
    return np.array(jax.jit(jax.vmap(lambda member: ratios(shape(member))))(values))
