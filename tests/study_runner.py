"""One small study, which the tests run in this process and in others.

Usage: study_runner.py OUTPUT [--devices N] [--checkpoint FOLDER] [--coordinator ADDRESS --process I]
"""

import argparse

import jax

import jaxflex as jf

TRUTH = {"te": [8e3, 12e3], "load_power_ratio": 0.4, "load_variance": 1.0, "load_smoothness": 2.0, "load_range": 2e4}
HELD = dict.fromkeys(["load_correlation", "load_smoothness", "load_range", "load_ratio_slope"], "truth")


def small_study(parameters=TRUTH, **changes):
    settings = {"shape": (16, 16), "spacing": 20e3, "gravity_kind": "moho-relief", "fix": HELD, "scan": "full"}
    return jf.study(parameters, **settings | {"draws": 24, "chunk_size": 8} | changes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("output")
    parser.add_argument("--devices", type=int, default=1)
    parser.add_argument("--checkpoint")
    parser.add_argument("--coordinator")
    parser.add_argument("--process", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", options.devices)
    if options.coordinator:
        jax.distributed.initialize(
            options.coordinator,
            2,
            options.process,
            coordinator_bind_address=options.coordinator,
            cluster_detection_method="deactivate",
        )
    result = small_study(checkpoint=options.checkpoint, chunk_size=4)
    result.assign_attrs(devices=jax.device_count()).to_netcdf(options.output)
