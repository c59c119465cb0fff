"""The figures: the numbers that they draw, and what they refuse."""

import dataclasses
import math

import cases
import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import integrate, stats

import jaxflex as jf
from jaxflex.io import backdrop
from jaxflex.plot.recovery import compare, recovery_figure


def drawn(axes, label):
    (artist,) = (child for child in axes.get_children() if child.get_label() == label)
    return artist


def curve(axes, label):
    return drawn(axes, label).get_xydata().T


def shaded(axes):
    span = drawn(axes, "95% interval")
    return span.get_x(), span.get_x() + span.get_width()


def test_the_profile_crosses_its_threshold_where_the_shading_ends():
    result = cases.result()
    for axes in jf.plot.profile(result).axes:
        assert shaded(axes) == pytest.approx(np.array(result.interval("te")) / 1e3)
        assert curve(axes, "95% limit")[1] == pytest.approx(1.959964**2)
        assert np.interp(shaded(axes), *curve(axes, "profile")) == pytest.approx(3.84, abs=0.3)
        assert "open" not in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize(("interval", "span", "edges"), [((16e3, math.inf), (16, 300), [1]), ((0, 24e3), (1, 24), [0])])
def test_an_open_end_runs_to_the_edge_with_an_arrow(interval, span, edges):
    result = cases.result()
    changes = {"stderr": result.stderr | {"te": math.nan}, "_intervals": result._intervals | {"te": interval}}
    for axes in jf.plot.profile(dataclasses.replace(result, status=jf.Status.UNRESOLVED, **changes)).axes:
        assert shaded(axes) == pytest.approx(span)
        assert [text.xy[0] for text in axes.texts if text.get_text() == "open"] == edges


def test_any_fit_that_has_a_posterior_shows_it_whatever_its_load_model():
    posterior = {"te": [10e3, 20e3, 40e3], "density": [0.1, 1.3, 0.1]}
    near, _ = jf.plot.profile(dataclasses.replace(cases.result(), _posterior=posterior)).axes
    np.testing.assert_allclose(curve(near, "posterior"), [[10, 20, 40], posterior["density"]])


def test_each_residual_is_drawn_once_beside_its_law():
    grid = cases.result().residuals()
    histogram, quantiles, plane = jf.plot.residuals(cases.result()).axes
    expected, observed = curve(quantiles, "observed")
    np.testing.assert_allclose(observed, np.unique(grid.values[np.isfinite(grid.values)].round(8)), atol=1e-7)
    np.testing.assert_allclose(np.diff(stats.chi2.cdf(2 * expected, 4)), 1 / (observed.size + 1))
    x, density = histogram.lines[0].get_xydata().T
    np.testing.assert_allclose(density, x * np.exp(-x))
    heights, edges, _ = drawn(histogram, "observed").get_data()
    assert heights @ np.diff(edges) == pytest.approx(np.mean(observed <= edges[-1]))
    # 32 cells of 20 km have the harmonics -16 to 15, and the panel ends half a cell beyond those that are fitted.
    harmonics = np.arange(-16, 16)[np.isfinite(grid.values).any(axis=0)]
    assert plane.get_xlim() == pytest.approx(2 * np.pi / 640 * (harmonics[[0, -1]] + [-0.5, 0.5]))


def test_spectra_are_drawn_in_km_with_a_band_about_the_blurred_model():
    result = cases.result()
    rings = result.spectra()
    panels = jf.plot.spectra(result).axes
    for axes, name in zip(panels, ("topography_power", "gravity_power", "admittance", "coherence"), strict=True):
        np.testing.assert_allclose(drawn(axes, "observed").get_offsets().T, [rings.wavelength / 1e3, rings[name]])
        np.testing.assert_allclose(curve(axes, "fitted, blurred by the window")[1], rings[f"fitted_{name}"])
    bands = [drawn(axes, "95% of points").get_paths()[0] for axes in panels]
    points = [drawn(axes, "observed").get_offsets()[1:-1] for axes in panels]
    inside = np.concatenate([band.contains_points(each) for band, each in zip(bands, points, strict=True)])
    assert cases.within_binomial_error(inside, 0.95)


def test_the_sheet_holds_the_grids_the_numbers_and_the_users_words(tmp_path):
    result = dataclasses.replace(cases.result(), notes=(r"read $\nonsense_$.nc",))
    figure = jf.plot.summary(result, title="$a_$.nc")
    images = [image for axes in figure.axes for image in axes.images]
    np.testing.assert_array_equal([image.get_array() for image in images], cases.pair())
    assert images[0].get_extent() == [-10, 630, -10, 630]
    words = " ".join(text.get_text() for text in figure.axes[0].texts)
    for part in ("Te = ", f"{result.te / 1e3:.4g}", f"p = {result.goodness_of_fit().p_value:.2g}", *result.notes):
        assert part in words
    # Neither the note nor the title could be drawn as mathematics.
    jf.plot.save(figure, tmp_path / "sheet.svg")
    assert "$a_$.nc" in (tmp_path / "sheet.svg").read_text()
    with pytest.raises(jf.InputError, match="already exists"):
        jf.plot.save(figure, tmp_path / "sheet.svg")


@pytest.mark.parametrize("name", ["profile", "residuals", "spectra", "summary"])
def test_only_a_fit_that_found_a_maximum_is_drawn(name):
    with pytest.raises(jf.InputError, match="failed"):
        getattr(jf.plot, name)(dataclasses.replace(cases.result(), status=jf.Status.FAILED))
    with pytest.raises(jf.InputError, match="one fit"):
        getattr(jf.plot, name)({"default": cases.result()})


def test_a_fixed_parameter_has_no_profile():
    with pytest.raises(jf.InputError, match="was fixed"):
        jf.plot.profile(cases.result(), "load_ratio_slope")


def test_a_map_shows_half_the_interval_and_a_coast_from_the_other_side_of_the_meridian():
    dims = ("lat", "lon")
    te = np.array([[10e3, 20e3, 40e3], [50e3, 80e3, np.nan]])
    correlation = np.full(te.shape, 0.4)
    layers = {"te": te, "te_low": te - 2e3, "te_high": te + 6e3}
    dataset = xr.Dataset({name: (dims, grid, {"units": "m"}) for name, grid in layers.items()})
    for ending, change in (("", 0), ("_low", -0.1), ("_high", 0.2)):
        dataset[f"load_correlation{ending}"] = (dims, correlation + change, {"units": "1"})
    dataset["status"] = (dims, np.full(te.shape, jf.Status.CONVERGED))
    dataset = dataset.assign_coords(lat=[58.0, 62.0], lon=[-104.0, -100.0, -96.0])
    lat = np.arange(50.0, 70.0)
    lon = np.arange(250.0, 270.0)
    dataset["topography"] = (dims, np.array([[-300.0, -100.0, 300.0]] * 2))
    heights = xr.DataArray(np.tile(100 * (lon - 258.5), (lat.size, 1)), {"lat": lat, "lon": lon}, dims)

    # Without a finer grid there is no coast, since the map's own topography would give a false one.
    assert "coast" not in [child.get_label() for child in jf.plot.map(dataset).axes[0].get_children()]
    kept = dataset.assign_attrs(backdrop=backdrop.packed(heights, 10.0))
    equal_area = pyproj.Proj(proj="laea", lon_0=-100, lat_0=60, R=np.degrees(111.195))
    for figure in (jf.plot.map(dataset, topography=heights), jf.plot.map(kept)):
        _, uncertainty = figure.axes
        shore, _ = equal_area(*drawn(uncertainty, "coast").get_paths()[0].vertices.T, inverse=True)
        np.testing.assert_allclose(shore, -101.5, atol=0.01)
    np.testing.assert_allclose(cells(uncertainty, 2, 3), [[40, 20, 10], [8, 5, np.nan]])
    np.testing.assert_allclose(equal_area(*curve(uncertainty, "60°N"), inverse=True)[1], 60, atol=1e-3)
    # A correlation may pass through zero, so its error is never a percentage.
    np.testing.assert_allclose(cells(jf.plot.map(dataset, "load_correlation").axes[1], 2, 3), 0.15)


def cells(axes, rows, columns):
    values = drawn(axes, "values").get_array().filled(np.nan)
    return values[:: len(values) // rows, :: values.shape[1] // columns]


def test_an_unresolved_cell_shows_its_bound_and_the_window_its_size():
    layers = {
        "te": [30e3, 290e3, 2e3, 99e3],
        "te_low": [20e3, 60e3, np.nan, np.nan],
        "te_high": [40e3, np.nan, 9e3, np.nan],
    }
    dataset = xr.Dataset(
        {name: (("y", "x"), np.reshape(each, (2, 2)), {"units": "m"}) for name, each in layers.items()}
    )
    dataset["status"] = (("y", "x"), [[0, 1], [1, 1]])
    dataset = dataset.assign_coords(y=[0, 2e6], x=[0, 2e6]).assign_attrs(settings='{"window": [800e3, 1000e3]}')
    axes = jf.plot.map(dataset, limits=(5e3, 150e3)).axes[0]
    np.testing.assert_allclose(cells(axes, 2, 2), [[30, 60], [9, np.nan]])
    assert curve(axes, "at least the value shown").T.tolist() == [[2000, 0]]
    assert curve(axes, "at most the value shown").T.tolist() == [[0, 2000]]
    assert (drawn(axes, "footprint").get_height(), drawn(axes, "values").get_clim()) == (800, (5, 150))


def small_map(dims, y, x):
    te = xr.DataArray(np.full((len(y), len(x)), 30e3), dict(zip(dims, (y, x), strict=True)), dims, attrs={"units": "m"})
    return xr.Dataset({"te": te, "te_low": te / 2, "te_high": te * 2, "status": 0 * te, "topography": te / 300})


def test_a_map_passes_over_variables_that_are_not_two_dimensional():
    te_map = small_map(("y", "x"), [0, 1e6, 2e6], [0, 1e6])
    te_map["te"] *= xr.DataArray([1, 1.5], dims="x")
    for name in ("te_curve", "te_curve_low", "te_curve_high", "topography"):
        te_map[name] = te_map.te.expand_dims(trial=4)
    te_map["resolution"] = ("trial", np.full(4, 1e5))
    axes = jf.plot.map(te_map).axes[0]
    np.testing.assert_allclose(cells(axes, 3, 2), [[30, 45]] * 3)
    assert "footprint" not in [child.get_label() for child in axes.get_children()]
    for dataset, name in ((te_map, "te_curve"), (te_map.isel(y=0), "te")):
        with pytest.raises(jf.InputError, match="in two dimensions"):
            jf.plot.map(dataset, name)


def test_a_line_is_drawn_in_the_maps_own_coordinates_on_the_users_axes():
    te_map = small_map(("lat", "lon"), np.arange(50.0, 71), np.arange(250.0, 271))
    te_map["topography"][5, 5] = -10
    axes = Figure().subplots()
    assert jf.plot.map(te_map, panel="estimate", axes=axes, relief=True, topography=te_map.topography) is axes.figure
    (line,) = axes.plot([-100, 265], [60, 52])
    axes.figure.draw_without_rendering()
    on_page = (line.get_transform() - drawn(axes, "values").get_transform()).transform(line.get_xydata())
    equal_area = pyproj.Proj(proj="laea", lon_0=-100, lat_0=60, R=np.degrees(111.195))
    np.testing.assert_allclose(on_page.T, equal_area([-100, -95], [60, 52]), atol=0.01)
    assert drawn(axes, "relief").get_array().shape[:2] == (21, 21)
    assert not drawn(axes, "coast").get_paths()[0].vertices.size  # A small hollow is no lake.

    (axes,) = jf.plot.map(small_map(("y", "x"), [0, 2e6], [0, 2e6]), panel="uncertainty").axes
    np.testing.assert_allclose(jf.plot.coordinates(axes).transform([1e6, 5e5]), axes.transData.transform([1e3, 500]))


def test_the_demos_figure_sets_each_interval_beside_its_truth():
    result = cases.result()
    low, high = result.interval("te")
    assert [compare(result, {"te": te})[0].covered for te in (low - 1, low + 1, high + 1)] == [False, True, False]
    figure = recovery_figure(*cases.pair(), 20e3, compare(result, {"te": 25e3}))
    interval, estimate, truth = (line.get_xdata() for line in figure.axes[-1].lines)
    assert [*interval, *estimate, *truth] == pytest.approx([low / 1e3, high / 1e3, result.te / 1e3, 25, 25])


def test_a_plate_without_strength_floats_each_load():
    panels = {axes.get_title(): axes for axes in jf.plot.flexure(te=1.0).axes}

    def relief(title):
        return curve(panels[title], "surface")[1], curve(panels[title], "Moho")[1] + 35

    top = relief("Initial surface load")[0]
    buried = relief("Initial buried load")[1]
    assert min(top.std(), buried.std()) > 0.5
    from_top = np.outer([630, -2670], top) / 3300
    from_buried = np.outer([-630, 2670], buried) / 3300
    np.testing.assert_allclose(relief("Surface load in equilibrium"), from_top, atol=1e-6)
    np.testing.assert_allclose(relief("Buried load in equilibrium"), from_buried, atol=1e-6)
    np.testing.assert_allclose(relief("Final topography and Moho"), from_top + from_buried, atol=1e-6)


def test_the_response_curves_meet_their_closed_forms():
    panels = jf.plot.response_curves().axes
    for te in (10, 80):
        wavelength, coherence = curve(panels[1], str(te))
        half = jf.physics.half_coherence_wavelength(te * 1e3, 1.0, cases.PLATE) / 1e3
        assert np.interp(half, wavelength, coherence) == pytest.approx(0.5, abs=0.002)
    # Under surface loads alone, Q = -2 pi G rho_c exp(-k z) / (1 + D k^4 / (g delta_rho)), in mGal/m.
    wavelength, admittance = curve(panels[0], "20")
    k = 2 * np.pi / (wavelength * 1e3)
    rigidity = 1.4e11 * 20e3**3 / (12 * (1 - 0.25**2))
    slab = 2 * np.pi * 6.6743e-11 * 2670 * 1e5
    np.testing.assert_allclose(admittance, -slab * np.exp(-k * 35e3) / (1 + rigidity * k**4 / (9.81 * 630)), rtol=1e-6)
    assert curve(panels[2], "3")[1, -1] == pytest.approx(-slab * np.exp(-2 * np.pi * 35 / 5000), rel=0.01)
    assert curve(panels[5], "-0.75")[1, 0] == pytest.approx(0.75**2, abs=0.005)


def test_a_matern_spectrum_and_its_field_have_the_variance_asked_for():
    graphs, pictures = zip(*(jf.plot.matern([(9.0, 2.0, 30e3)], seed=seed).axes for seed in range(8)), strict=True)
    wavelength, density = graphs[0].lines[0].get_xydata()[::-1].T
    k = 2 * np.pi / wavelength
    assert integrate.trapezoid(2 * np.pi * k * density, k) == pytest.approx(9, rel=0.01)
    # One field's variance scatters by 11%, and the mean of eight by 4%.
    assert np.mean([picture.images[0].get_array().var() for picture in pictures]) == pytest.approx(9, rel=0.15)


@pytest.mark.parametrize("loads", [[], (1.0, 2.0, 3e4), [(1.0, 2.0)], [(1.0, -2.0, 3e4)]])
def test_impossible_loads_are_refused(loads):
    with pytest.raises(jf.InputError, match="load_smoothness"):
        jf.plot.matern(loads)
