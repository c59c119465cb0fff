"""False alarms on sound input, and the share of each mistake that is told. Grids are prepared, and nothing is fitted.

Usage: JAXFLEX_DATA=... python -m benchmarks.input_mistakes [WINDOWS_OF_EACH_KIND]
"""

import sys
import warnings

import numpy as np

import jaxflex as jf
from jaxflex._notes import warnings_in
from jaxflex.prepare.options import SurveyOptions
from jaxflex.prepare.survey import Survey

WINDOW = 1280e3
MISTAKEN_WINDOWS = 60
MISTAKES = {
    "heights in feet": (lambda heights, gravity, other: (heights / 0.3048, gravity), "feet"),
    "gravity flipped": (lambda heights, gravity, other: (heights, gravity[::-1]), "flipped"),
    "gravity transposed": (lambda heights, gravity, other: (heights, gravity.T), "transposed"),
    "gravity in µm/s²": (lambda heights, gravity, other: (heights, 10 * gravity), "µm/s²"),
    "sign reversed": (lambda heights, gravity, other: (heights, -gravity), "sign"),
    "grids swapped": (lambda heights, gravity, other: (gravity, heights), "swapped"),
    "wrong gravity_kind": (lambda heights, gravity, other: (heights, other), "kind"),
}
"""By name: what becomes of the grids, given also the other kind of anomaly, and the word that names the cause."""
OTHER_KIND = {"bouguer": "free-air", "free-air": "bouguer"}


def centers(topography, on_land, count, rng):
    """Places spread evenly over the land or the sea, within 75 degrees of the equator."""
    found = []
    while len(found) < count:
        longitude = rng.uniform(-180, 180)
        latitude = np.degrees(np.arcsin(rng.uniform(-0.966, 0.966)))
        if (topography.sel(lon=longitude, lat=latitude, method="nearest") > 0) == on_land:
            found.append((longitude, latitude))
    return found


def told(heights, gravity, **options):
    """The warnings about two arrays, or their refusal."""
    try:
        return " ".join(warnings_in(Survey(heights, gravity, SurveyOptions(**options)).cut().notes))
    except jf.InputError as error:
        return str(error)


def share(flags):
    return f"{100 * np.mean(flags):.1f}%"


def main(count=200):
    warnings.simplefilter("ignore", jf.InputWarning)
    topography, gravity = jf.earth_grids()
    # A Moho depth is given so that the sea's reminder of it, which is no false alarm, stays out.
    known = {"ocean": True, "moho_depth": 30e3}
    reduced = Survey(topography, gravity, SurveyOptions(gravity_kind="observed", **known))
    unreduced = Survey(topography, reduced.gravity, SurveyOptions(gravity_kind="free-air", equivalent_rock=True))
    known |= {"observation_height": 10e3, "spacing": reduced.layout.spacing}
    rng = np.random.default_rng(2013)
    rows = {}
    for on_land in (True, False):
        places = centers(topography, on_land, int(count), rng)
        pairs = [(reduced.cut(place, WINDOW), unreduced.cut(place, WINDOW)) for place in places]
        windows = [(true.topography, {"bouguer": pair.gravity, "free-air": true.gravity}) for pair, true in pairs]
        alarms = [bool(warnings_in(pair.notes)) for pair, _ in pairs]
        rows.setdefault("false alarms, cut from the globe", []).extend([share(alarms), "-"])
        for kind, other in OTHER_KIND.items():
            options = known | {"gravity_kind": kind}
            alarms = [bool(told(heights, anomalies[kind], **options)) for heights, anomalies in windows]
            rows.setdefault("false alarms, as a grid of its own", []).append(share(alarms))
            for name, (mistake, word) in MISTAKES.items():
                messages = [
                    told(*mistake(heights, anomalies[kind], anomalies[other]), **options)
                    for heights, anomalies in windows[:MISTAKEN_WINDOWS]
                ]
                rows.setdefault(name, []).append(share([word in message for message in messages]))
    print("| | land, Bouguer | land, free-air | sea, Bouguer | sea, free-air |")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
