"""Recovery on Mars, to degree 100, in four windows and parameter sets on which Thor (2016) failed.

Usage: python -m benchmarks.sphere [--draws 300]
"""

import argparse

import numpy as np

import jaxflex as jf

CASES = ((30.0, 3, 210e3, 0.9, -0.8), (30.0, 3, 60e3, 0.5, 0.5), (10.0, 1, 60e3, 0.2, 0.8), (10.0, 1, 20e3, 0.3, -0.8))
LOAD = {"load_variance": 1e6, "load_smoothness": 0.9, "load_range": 750e3}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300)
    draws = parser.parse_args().draws
    print("| cap, tapers | Te, F, r | Te: 16th, 50th, 84th percentile | coverage | right sign of r | failed |")
    for cap, tapers, te, fraction, correlation in CASES:
        truth = {"te": te, "load_power_ratio": jf.physics.load_power_ratio(fraction), "load_correlation": correlation}
        settings = {"cap": cap, "tapers": tapers, "fix": {"load_ratio_slope": 0.0}, "profile": "te", "draws": draws}
        study = jf.study(truth | LOAD, body=jf.sphere.MARS, lmax=100, gravity_kind="moho-relief", **settings)
        spread = ", ".join(
            f"{each:.0f}" for each in np.nanpercentile(study.estimate.sel(parameter="te") / 1e3, [16, 50, 84])
        )
        signs = float((study.estimate.sel(parameter="load_correlation") * correlation > 0).mean())
        cells = f"{spread} | {float(study.coverage.sel(parameter='te')):.1%} | {signs:.0%} | {int(study.failed)}"
        print(f"| {cap:g}, {tapers} | {te / 1e3:g}, {fraction}, {correlation} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
