"""The layers and the warnings of a map of tests of anisotropy."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from jaxflex.inference.estimates import closed
from jaxflex.results.anisotropy import UNITS
from jaxflex.run.anisotropy import KEPT_MARGIN
from jaxflex.run.checkpoint import Chunk
from jaxflex.run.maps.dataset import Layers, plain_layers


def anisotropy_layers(found: Chunk) -> Layers:
    """Each quantity with its interval, and `q_value`: the p-value adjusted for the number of windows.

    The adjustment is Benjamini and Hochberg's. Among the windows with a q-value under 0.05, at most 5% are expected to
    be false discoveries. That also holds for tests that are positively correlated, as those of overlapping windows are.
    """
    layers = dict(plain_layers({name: found[name] for name in found if name not in UNITS}))
    for name, unit in UNITS.items():
        estimate, stderr, low, high = found[name].T
        columns = zip(("", "_stderr", "_low", "_high"), (estimate, stderr, *closed(stderr, low, high)), strict=True)
        layers |= {name + ending: (values, unit) for ending, values in columns}
    q_values = found["p_value"].copy()
    is_tested = np.isfinite(q_values)
    q_values[is_tested] = stats.false_discovery_control(q_values[is_tested])
    return layers | {"q_value": (q_values, "")}


def margin_warnings(found: Chunk, layers: Layers) -> Iterator[str]:
    if count := int(found["margin_kept"].sum()):
        yield f"{count} of the windows, marked in the layer margin_kept, hold {KEPT_MARGIN}"
