"""Everything that a person waits for, each against its yardstick in the same run.

Each row runs in a process of its own, with an empty cache of compilations.

Usage: JAXFLEX_DATA=... python -m benchmarks.waiting [ROW ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.baseline import seconds_per_fit

START = "import xarray, jax.numpy as jnp; jnp.ones(3).sum()"
NORTH_AMERICA = """
import jaxflex as jf
grids = [jf.read_grid(f"north-america/{name}.nc") for name in ("topography", "bouguer")]
"""
GROUND = "gravity_kind='bouguer', equivalent_rock=True"
LATER = f"""{NORTH_AMERICA}
import time, numpy as np
topography, gravity = (grid.values[120:184, 150:214].copy() for grid in grids)
def seconds(*fields):
    begun = time.perf_counter()
    jf.fit(*fields, spacing=20e3, {GROUND})
    return time.perf_counter() - begun
seconds(topography, gravity)
print(np.median([seconds(topography, gravity) for _ in range(9)]))
print(seconds(topography[:60, :56], gravity[:60, :56]))
for rows in (20, 30):
    topography[:rows, :25] = np.nan
    print(seconds(topography, gravity))
"""
BATCH = """
import jax
from benchmarks.cases import FIGURE_9
from benchmarks.speed import DRAWS, seconds
from benchmarks.baseline import seconds_per_fit
fit, grids = jax.jit(jax.vmap(FIGURE_9.estimator())), FIGURE_9.draws(DRAWS)
seconds(fit, *grids)
print(sorted(seconds_per_fit(repeats=3) * DRAWS / seconds(fit, *grids) for _ in range(9))[4])
"""
REAL_WINDOWS = """
import time, jax, numpy as np, jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from jaxflex.run.real_loads import HEIGHT, SPACING, World
worlds = (World(te, depth).windows(20, "americas-australia") for te in (15e3, 40e3, 80e3) for depth in (35e3, 15e3))
windows = np.concatenate(list(worlds), dtype=np.float32)
estimator = jf.Estimator((64, 64), SPACING, "bouguer", load_model="flexible", observation_height=HEIGHT)
"""
DEFAULT = f"""{REAL_WINDOWS}
fit = jax.jit(lambda windows: jax.lax.map(lambda pair: estimator(*pair), windows))
def rate():
    unit = seconds_per_fit(repeats=3)
    begun = time.perf_counter()
    jax.block_until_ready(fit(windows))
    return unit * len(windows) / (time.perf_counter() - begun)
print(np.median([rate() for _ in range(10)][1:]))
"""
GRADIENT = """
import jax, numpy as np, jaxflex as jf
from benchmarks.scaling import peak_gigabytes
estimator = jf.Estimator((64, 64), 20e3, "bouguer", load_model="flexible")
truth = dict(te=30e3, load_power_ratio=1.0, load_variance=1e6, load_smoothness=0.5, load_range=300e3)
fields = jf.simulate(jax.random.key(0), truth, shape=(64, 64), spacing=20e3, gravity_kind="bouguer")[:2]
assert np.isfinite(jax.jit(jax.grad(lambda *pair: estimator(*pair).te, (0, 1)))(*fields)).all()
print(peak_gigabytes())
"""
EVIDENCE = """
import time, jax, numpy as np, jaxflex as jf
from benchmarks.baseline import seconds_per_fit
from benchmarks.priors import SEA_FLOOR, spiral
from benchmarks.real_ground import share_of_land
from benchmarks.scaling import peak_gigabytes
centers = [place for place in spiral(300) if abs(place[1]) < 55 and share_of_land(*place) < 0.1][:100]
ground = dict(gravity_kind="observed", ocean=True, plate=SEA_FLOOR)
windows = jf.cut_windows(*jf.earth_grids(), centers=centers, window=960e3, **ground)
def evidence(density, windows):
    curves = jf.marginal_likelihood(windows, np.geomspace(1e3, 300e3, 100), plate=jf.Plate(density, 3300, 12e3))
    return jax.scipy.special.logsumexp(curves, axis=1).sum()
both = jax.jit(jax.value_and_grad(evidence))
def seconds():
    begun = time.perf_counter()
    jax.block_until_ready(both(2750.0, windows))
    return time.perf_counter() - begun
print(np.median([seconds() for _ in range(4)][1:]) / seconds_per_fit(), peak_gigabytes())
"""
STUDY = "from benchmarks.study import seconds; seconds(250); print(seconds(5000)[0] / 5000)"


def run(*arguments, cache=None):
    """The seconds that Python takes with some arguments in the folder of data, and what it prints."""
    with tempfile.TemporaryDirectory() as empty:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        environment |= {"XDG_CACHE_HOME": cache or empty, "PYTHONPATH": str(Path(__file__).parents[1])}
        begun = time.perf_counter()
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=os.environ["JAXFLEX_DATA"], env=environment, check=True, stdout=subprocess.PIPE, text=True
        )
        return time.perf_counter() - begun, done.stdout


def show(work, measured, reach):
    print(f"| {work} | {measured:.{0 if measured > 20 else 1 if measured > 2 else 2}f} | {reach} |", flush=True)


def command():
    line = "fit north-america/topography.nc north-america/bouguer.nc --gravity-kind bouguer --equivalent-rock"
    line += " --center=413000/6453000 --window 1280km"
    start = np.median([run("-c", START)[0] for _ in range(3)])
    with tempfile.TemporaryDirectory() as cache:
        for work, reach in (("`jaxflex fit`, empty cache, over starting JAX", 3.3), ("the same, a second time", 2)):
            show(work, run("-m", "jaxflex.cli", *line.split(), cache=cache)[0] / start, reach)


def later():
    again, size, first_mask, mask = np.array(run("-c", LATER)[1].split(), float) / seconds_per_fit()
    show("`jf.fit` on a new grid size, in baseline fits", size, 5)
    show("`jf.fit` on the first mask of a grid", first_mask, 5)
    show("`jf.fit` on another mask", mask, 5)
    show("`jf.fit` again on 64 x 64 cells", again, 1)


def default():
    show("the default model in float32 under `lax.map`, times the baseline's rate", float(run("-c", DEFAULT)[1]), 100)


def gradient():
    show("peak memory of `jit(grad)` of one default fit, GB", float(run("-c", GRADIENT)[1]), 1.5)


def evidence():
    units, gigabytes = map(float, run("-c", EVIDENCE)[1].split())
    show("value and gradient of the summed evidence of 100 windows, in baseline fits", units, 10)
    show("its peak memory, GB", gigabytes, 2)


def africa():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "te.nc")
        line = f"-m jaxflex.cli map --earth --land-only --step 3deg --region=-20/60/-35/37 -o {path}"
        seconds = run(*line.split())[0]
        count = int(xr.load_dataset(path).status.count())
    show(
        f"`jaxflex map` of Africa, baseline fits for each of {count} windows", seconds / count / seconds_per_fit(), 0.2
    )


def batch():
    show("batched Matern fits, times the baseline's rate", float(run("-c", BATCH)[1]), 1000)


def study():
    show("a study, likewise", seconds_per_fit() / float(run("-c", STUDY)[1]), 250)


def whole_process(work, code, reach):
    before = seconds_per_fit()
    seconds, printed = run("-c", code)
    print(printed, end="", file=sys.stderr)
    show(work, 2 * seconds / (before + seconds_per_fit()), reach)


def america():
    whole_process("North America, whole process, in baseline fits", f"{NORTH_AMERICA}jf.map(*grids, {GROUND})", 100)


def coasts():
    code = f"{NORTH_AMERICA}jf.map(*(grid.where(grids[0] > 0) for grid in grids), {GROUND})"
    whole_process("the same with the sea blanked out", code, 200)


def mars():
    whole_process("Mars, 4,050 windows", "from benchmarks.mars import whole_map; whole_map()", 300)


if __name__ == "__main__":
    every = default, batch, study, command, later, america, coasts, africa, mars, gradient, evidence
    rows = {row.__name__: row for row in every}
    print("| work | measured | aim |")
    for name in sys.argv[1:] or rows:
        rows[name]()
