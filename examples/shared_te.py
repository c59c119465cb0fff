"""Fit one Te to several windows, each with loads of its own, by summing their log-likelihoods in an optax loop."""

import jax
import jax.numpy as jnp
import optax

import jaxflex as jf
from examples import region

WINDOWS = 4
STEPS = 600


def main():
    windows = [region.window(seed) for seed in range(WINDOWS)]
    topography = jnp.stack([topography for topography, _ in windows])
    gravity = jnp.stack([gravity for _, gravity in windows])
    estimator = region.estimator()

    def loss(logarithms, topography, gravity):
        te, loads = jax.tree.map(jnp.exp, logarithms)

        def one(loads, topography, gravity):
            return jf.log_likelihood(estimator, {"te": te, **loads}, topography, gravity)

        return -jax.vmap(one)(loads, topography, gravity).sum()

    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS), b2=0.9)

    @jax.jit
    def step(logarithms, state, *grids):
        updates, state = optimiser.update(jax.grad(loss)(logarithms, *grids), state)
        return optax.apply_updates(logarithms, updates), state

    loads = {"load_power_ratio": jnp.full(WINDOWS, 0.5), "load_variance": topography.var((1, 2))}
    logarithms = jax.tree.map(lambda start: jnp.log(jnp.asarray(start, float)), (15e3, loads))
    state = optimiser.init(logarithms)
    for _ in range(STEPS):
        logarithms, state = step(logarithms, state, topography, gravity)
    te, loads = jax.tree.map(jnp.exp, logarithms)
    return {"te": te, **loads}


if __name__ == "__main__":
    print(f"the {WINDOWS} windows share a Te of {main()['te'] / 1e3:.1f} km")
