"""The fan wavelet method, against direct convolution, closed forms and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import jaxflex as jf
from jaxflex import wavelet
from jaxflex.methods.scan import limits, minimise
from jaxflex.methods.wavelet import noise
from jaxflex.methods.wavelet.inversion import METHODS, invert
from jaxflex.methods.wavelet.spectra import LocalSpectra
from jaxflex.physics.model import flexure_model
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey
from jaxflex.run.maps.wavelet_nodes import choose_nodes
from jaxflex.windows import morlet

SLAB = 2 * np.pi * 6.6743e-11 * 1e5
CELL, CELLS, TE = 40e3, 48, 25e3
GRID = {"spacing": CELL, "step": 4 * CELL}


def response(k, te, moho=35e3, depth=None):
    """Topography, then Bouguer gravity, per metre of surface and of buried load (Kirby & Swain 2008, eq. C13)."""
    sunk = 2670 / (3270 + 1e11 * te**3 / 11.25 * k**4 / 9.81)
    root = -SLAB * 600 * sunk * np.exp(-k * moho)
    return 1 - sunk, -sunk, root, root + SLAB * 2670 * np.exp(-k * (depth or moho))


@pytest.fixture(scope="module")
def grids():
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(2 * CELLS, CELL)[:, None], np.fft.rfftfreq(2 * CELLS, CELL))
    k[0, 0] = k[0, 1]
    top, buried = np.fft.rfft2(np.random.default_rng(0).standard_normal((2, 2 * CELLS, 2 * CELLS))) * (k * 1e5) ** -1.5
    a, b, c, d = response(k, TE)
    return 1e3 * np.fft.irfft2([a * top + b * buried, c * top + d * buried])[:, :CELLS, :CELLS]


@pytest.fixture(scope="module")
def local(grids):
    return wavelet.spectra(*grids, gravity_kind="bouguer", **GRID)


def convolved(fields, wavelength, row, column, spacing=(CELL, CELL), mode="symmetric"):
    """Eq. B1 of Kirby & Swain (2008), summed in space at one node. Indexed [field, azimuth]."""
    k0, reach = np.pi * np.sqrt(2 / np.log(2)), 100
    scale = k0 * wavelength / (2 * np.pi)
    wide = np.pad(fields - fields.mean((1, 2), keepdims=True), [(0, 0), (reach, reach), (reach, reach)], mode)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1] * np.reshape(spacing, (2, 1, 1)) / scale
    angles = morlet.AZIMUTHS[:, None, None]
    wavelets = np.exp(-1j * k0 * (y * np.sin(angles) + x * np.cos(angles)) - (y**2 + x**2) / 2)
    near = wide[:, row : row + 2 * reach + 1, column : column + 2 * reach + 1]
    return np.einsum("fyx,ayx->fa", near, wavelets) * np.prod(spacing) / (2 * np.pi**1.5 * scale)


@pytest.mark.parametrize(("mirror", "mode"), [(True, "symmetric"), (False, "wrap")])
def test_transform_is_the_convolution(mirror, mode):
    fields, spacing = np.random.default_rng(1).standard_normal((2, 60, 53)), (30e3, 40e3)
    found = morlet.Fan(fields, spacing, mirror)(2 * np.pi / 400e3, np.array([2]), np.array([41]))
    expected = convolved(fields, 400e3, 2, 41, spacing, mode)
    np.testing.assert_allclose(found[..., 0, 0].T, expected, atol=1e-8 * abs(expected).max())


def test_spectra_and_jackknife_errors(grids, local):
    at = local.isel(y=3, x=0).sel(wavelength=350e3, method="nearest")
    h, g = convolved(grids, float(at.wavelength), round(float(at.y) / CELL), round(float(at.x) / CELL))

    def statistics(h, g):
        cross = np.vdot(h, g)
        return cross / np.vdot(h, h), cross / np.linalg.norm(h) / np.linalg.norm(g)

    admittance, coherency = statistics(h, g)
    np.testing.assert_allclose(at.admittance_real + 1j * at.admittance_imaginary, admittance, rtol=1e-6)
    np.testing.assert_allclose(at.coherency_real + 1j * at.coherency_imaginary, coherency, rtol=1e-6)
    others = np.array([statistics(np.delete(h, i), np.delete(g, i)) for i in range(11)]).real ** [1, 2]
    errors = np.sqrt(10 / 11 * ((others - others.mean(0)) ** 2).sum(0))
    np.testing.assert_allclose([at.admittance_real_stderr, at.squared_real_coherency_stderr], errors, rtol=1e-6)


def test_either_gravity_gives_the_other(grids, local):
    free_air = grids[1] + SLAB * 2670 * grids[0]
    found = wavelet.spectra(grids[0], free_air, gravity_kind="free-air", second_field="bouguer", **GRID)
    xr.testing.assert_allclose(found, local, rtol=1e-6, atol=1e-10)


def test_moho_relief_is_continued_upward(grids, local):
    shortest = float(local.wavelength.min())
    found = wavelet.spectra(*grids, gravity_kind="moho-relief", min_wavelength=shortest, **GRID)
    pull = SLAB * 600 * np.exp(-2 * np.pi * 35e3 / local.wavelength)
    np.testing.assert_allclose(found.admittance_real, local.admittance_real * pull, rtol=1e-8)


def test_averaging_is_over_a_box(grids):
    band = {"gravity_kind": "bouguer", "max_wavelength": 220e3, **GRID}
    averaged = wavelet.spectra(*grids, average=(2 * CELL, CELL), **band).isel(y=3, x=2, wavelength=0)
    row, column = round(float(averaged.y) / CELL), round(float(averaged.x) / CELL)
    near = np.array([convolved(grids, float(averaged.wavelength), row + i, column)[0] for i in (-1, 0, 1)])
    np.testing.assert_allclose(averaged.topography_power, np.mean(abs(near) ** 2), rtol=1e-4)


def test_load_deconvolution_matches_brute_force(grids, local):
    moho = np.broadcast_to(np.linspace(30e3, 35e3, CELLS), (CELLS, CELLS))
    options = {"moho_depth": moho, "load_depth": 15e3, "min_wavelength": float(local.wavelength.min())}
    found = wavelet.map(*grids, gravity_kind="bouguer", **options, **GRID).isel(y=5, x=2)
    at, te = local.isel(y=5, x=2), np.geomspace(1e3, 300e3, 4000)[:, None]
    k, hh, gg = 2 * np.pi / at.wavelength.values, at.topography_power.values, at.gravity_power.values
    a, b, c, d = np.broadcast_arrays(*response(k, te, moho[0, round(float(at.x) / CELL)], 15e3))
    gh = at.admittance_real.values * hh
    top, buried = d * d * hh - 2 * b * d * gh + b * b * gg, c * c * hh - 2 * a * c * gh + a * a * gg
    predicted = (a * c * top + b * d * buried) ** 2 / (a * a * top + b * b * buried) / (c * c * top + d * d * buried)
    observed = np.minimum(at.coherency_real.values, 0) ** 2
    misfit = (((observed - predicted) / at.squared_real_coherency_stderr.values) ** 2).sum(1)
    best, allowed = misfit.argmin(), te[misfit < misfit.min() + 4]
    np.testing.assert_allclose([found.te, found.te_low, found.te_high], [te[best, 0], *allowed[[0, -1], 0]], rtol=5e-3)
    past = np.argmax(predicted[best] < 0.5)
    ratio = np.sqrt(buried / top)[best, past - 1 : past + 2].mean()
    np.testing.assert_allclose(found.load_fraction, ratio / (1 + ratio), rtol=5e-3)
    assert found.status == jf.Status.CONVERGED


def test_a_map_of_every_node_resumes_from_its_checkpoint(grids, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxflex.run.maps.wavelet.BLOCK", 128)
    settings = {"gravity_kind": "bouguer", "spacing": CELL}
    whole = wavelet.map(*grids, checkpoint=tmp_path, **settings)
    sparse = wavelet.map(*grids, step=4 * CELL, **settings)
    np.testing.assert_allclose(whole.te.sel(y=sparse.y, x=sparse.x), sparse.te, rtol=1e-9)

    lost, *kept = sorted(tmp_path.glob("*.npz"))
    written = [file.stat().st_ino for file in kept]
    lost.unlink()
    xr.testing.assert_identical(jf.map(*grids, method="wavelet-coherence", checkpoint=tmp_path, **settings), whole)
    assert lost.exists() and kept and [file.stat().st_ino for file in kept] == written
    with pytest.raises(jf.InputError, match=r"other settings \(gravity\)"):
        wavelet.map(grids[0], 1.1 * grids[1], checkpoint=tmp_path, **settings)


@pytest.mark.parametrize("method", ["wavelet-admittance", "wavelet-joint"])
def test_uniform_ratio_matches_brute_force(grids, local, method):
    te_map = wavelet.map(*grids, gravity_kind="bouguer", method=method, **GRID)
    found, at = te_map.isel(y=5, x=6), local.isel(y=5, x=6)

    def misfit(te, fraction):
        a, b, c, d = response(2 * np.pi / at.wavelength.values, te)
        ratio = (fraction / (1 - fraction)) ** 2
        gh, hh, gg = a * c + ratio * b * d, a * a + ratio * b * b, c * c + ratio * d * d
        squares = ((at.admittance_real.values - gh / hh) / at.admittance_real_stderr.values) ** 2
        if method == "wavelet-joint":
            observed = np.minimum(at.coherency_real.values, 0) ** 2
            squares += ((observed - gh**2 / hh / gg) / at.squared_real_coherency_stderr.values) ** 2
        return squares.sum(-1)

    te, fraction = np.meshgrid(np.geomspace(8e3, 80e3, 400), np.linspace(0.05, 0.95, 300))
    surface = misfit(te[..., None], fraction[..., None])
    start = te.flat[surface.argmin()], fraction.flat[surface.argmin()]
    best = optimize.minimize(lambda point: misfit(*point), start, method="Nelder-Mead")
    np.testing.assert_allclose([found.te, found.load_fraction], best.x, rtol=5e-3)
    for name, values in (("te", te), ("load_fraction", fraction)):
        allowed = values[surface < best.fun + 4]
        np.testing.assert_allclose([found[f"{name}_low"], found[f"{name}_high"]], [min(allowed), max(allowed)], 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_exact_spectra_give_their_te_and_an_imaginary_part_is_flagged(method):
    k = 2 * np.pi / np.geomspace(3000e3, 60e3, 24)[:, None]
    te = np.array([8e3, 25e3, 70e3])
    ratio = np.array([0.3, 1.0, 0.5])
    a, b, c, d = response(k, te)
    topography = a * a + ratio**2 * b * b
    # Only the last node has an imaginary admittance, 0.2 mGal/m. That is past both limits.
    imaginary = topography * [0, 0, 0.2]
    error = np.full(topography.shape, 0.01)
    spectra = LocalSpectra(topography, a * c + ratio**2 * b * d, imaginary, c * c + ratio**2 * d * d, error / 10, error)
    bounds = np.array([[1e3, 300e3], [1e-3, 1e3]])
    found = jax.jit(
        lambda spectra: invert(k, spectra, flexure_model(gravity_kind="bouguer"), {}, bounds, method, "jackknife")
    )(spectra)
    np.testing.assert_allclose(found["te"], te, rtol=5e-3)
    np.testing.assert_allclose(found["load_fraction"], ratio / (1 + ratio), rtol=5e-3)
    np.testing.assert_allclose(found["admittance_noise"], [0, 0, 0.2], atol=1e-12)
    np.testing.assert_array_equal(found["noisy"], [0, 0, 1])


def test_limits_are_open_where_the_range_ends():
    def misfit(x):
        return ((x - jnp.array([5.0, 0.5, 12.0])) / 0.5) ** 2

    @jax.jit
    def search(low, high):
        found = minimise(misfit, low, high, 8, 2)
        return found.at, limits(misfit, found, found.value + 4, 20)

    best, ends = search(np.zeros(3), np.full(3, 10.0))
    np.testing.assert_allclose(best, [5, 0.5, 10])
    np.testing.assert_allclose(ends, [[4, np.nan, 12 - np.sqrt(5)], [6, 1.5, np.nan]], atol=1e-5)


def test_noise_is_read_at_the_transition():
    coherence = np.array([[0.9, 0.8, 0.6, 0.3, 0.1, 0.1, 0.1], [0.9] * 7]).T
    admittance = np.array([[0.01 + 9j, 0.01, 0.02 + 0.07j, 0.03, 0.1 - 0.2j, 0.1, 0.1 + 9j], [0.01] * 7]).T
    first = jax.jit(noise.coherency_noise)(coherence, admittance)
    np.testing.assert_allclose(first, [0.8, np.nan])
    np.testing.assert_allclose(noise.biased(first, noise.COHERENCY_LIMIT), [1, np.nan])
    admittance[6, 0] = 0.1
    np.testing.assert_allclose(jax.jit(noise.admittance_noise)(admittance, 0.11), [0.2, np.nan])


@pytest.mark.parametrize("phase", [0.0, 1.0, -2.0])
def test_curves_are_those_of_two_phasors(phase):
    wavelength = np.geomspace(80e3, 3000e3, 9)
    parameters = {"te": TE, "load_power_ratio": 0.25, "unexpressed_load_ratio": 0.1}
    found = wavelet.curves(wavelength, parameters, gravity_kind="bouguer", load_phase=phase)
    a, b, c, d = response(2 * np.pi / wavelength, TE)
    h, g = a + b * 0.5 * np.exp(1j * phase), c + d * 0.5 * np.exp(1j * phase)
    power = abs(g) ** 2 + 0.1 * (d - c * b / a) ** 2
    np.testing.assert_allclose(found.admittance_real + 1j * found.admittance_imaginary, g / h, rtol=1e-8)
    coherency = g * h.conj() / abs(h) / np.sqrt(power)
    np.testing.assert_allclose(found.coherency_real + 1j * found.coherency_imaginary, coherency, rtol=1e-8)


def test_geographic_nodes_find_their_own_cells_and_water():
    lat, lon = np.arange(20, 60.1, 0.5), np.arange(-120, -59.9, 0.5)
    heights = xr.DataArray(100 * (lon + 90) + 30 * (lat[:, None] - 40), {"lat": lat, "lon": lon})
    survey = Survey(heights, -0.1 * heights, SurveyOptions(gravity_kind="bouguer", ocean=True, moho_depth=30000.0))
    nodes = choose_nodes(survey, None, (258, 282, 35, 45), False)
    assert nodes.centers.chosen.shape == (21, 49) and nodes.centers.chosen.all()
    expected = heights.sel(lat=nodes.centers.y, lon=nodes.centers.x - 360).values.ravel()
    # Half a cell each way changes these heights by about 45 m.
    found = nodes.pair.topography[nodes.rows, nodes.columns] * nodes.conversion.height_scale
    away = abs(expected) > 400
    np.testing.assert_allclose(found[away], expected[away], atol=50)
    np.testing.assert_allclose(nodes.model.plate.water_depth[away], np.maximum(-expected[away], 0), atol=50)


def test_gaps_are_masked_with_a_warning(grids, local):
    topography = grids[0].copy()
    topography[:6, :6] = np.nan
    with pytest.warns(jf.InputWarning, match="36 cells are missing"):
        found = wavelet.spectra(topography, grids[1], gravity_kind="bouguer", **GRID)
    in_gap = np.outer(found.y < 5.5 * CELL, found.x < 5.5 * CELL)
    assert in_gap.any()
    np.testing.assert_array_equal(found.coherency_real.isnull().any("wavelength"), in_gap)
    np.testing.assert_array_equal(found.topography.isnull(), in_gap)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "wavelet"}, "method"),
        ({"method": "wavelet-joint", "misfit": "wavelength"}, "jackknife"),
        ({"bounds": {"te": (5e4, 1e4)}}, "must rise"),
        ({"bounds": {"load_range": (1, 2)}}, "load_range"),
        ({"load_depth": 50e3}, "load_depth"),
        ({"max_wavelength": 300}, "scales"),
        ({"average": 500}, "metres"),
        ({"step": 0}, "step"),
        ({"region": (1e8, 2e8, 0, 1e6)}, "no node"),
    ],
)
def test_bad_input_is_refused(grids, options, cause):
    with pytest.raises(jf.InputError, match=cause):
        wavelet.map(*grids, gravity_kind="bouguer", spacing=CELL, **options)
