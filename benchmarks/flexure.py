"""Time and peak memory of the plate solver, and of its gradient, on the ellipse of 20 to 110 km.

Usage: python -m benchmarks.flexure [SIDE]
"""

import sys
import time

import jax

import jaxflex as jf
from benchmarks.scaling import peak_gigabytes
from jaxflex import synthetic

jax.config.update("jax_enable_x64", True)


def main(side=1024):
    spacing = 5120e3 / side
    te = synthetic.ellipse(shape=(side, side), spacing=spacing)
    load = 500 * jax.random.normal(jax.random.key(0), te.shape)

    def spread(te, load):
        return jf.physics.deflection(load, te, spacing=spacing).std()

    print(f"| {side} x {side} | compiling, s | solving, s | processor, s | peak, GB |")
    for name, function in (("deflection", spread), ("with its gradient", jax.grad(spread))):
        begun = time.perf_counter()
        compiled = jax.jit(function).lower(te, load).compile()
        ready = time.perf_counter()
        cpu_at_start = time.process_time()
        if not jax.numpy.isfinite(compiled(te, load)).all():
            sys.exit("the solver did not converge")
        wall = time.perf_counter() - ready
        cpu = time.process_time() - cpu_at_start
        print(f"| {name} | {ready - begun:.1f} | {wall:.1f} | {cpu:.1f} | {peak_gigabytes():.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
