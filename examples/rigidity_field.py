"""Recover a map of elastic thickness from known loads and their deflection, by optax through the plate solver."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxflex as jf

SIDE = 24
SPACING = 50e3
STEPS = 300


def main():
    """The true field and the recovered one, in m. Every cell's Te is an unknown of its own."""
    y, x = np.mgrid[:SIDE, :SIDE] / SIDE - 0.5
    truth = 20e3 + 20e3 * np.exp(-(x**2 + 2 * y**2) / 0.05)
    load = 1000 * jax.random.normal(jax.random.key(0), truth.shape)
    observed = jf.physics.deflection(load, truth, spacing=SPACING)

    def loss(logarithm):
        misfit = jf.physics.deflection(load, jnp.exp(logarithm), spacing=SPACING) - observed
        # Slopes show the short waves, which carry the detail.
        slopes = sum(jnp.mean(jnp.diff(misfit, axis=axis) ** 2) for axis in (0, 1))
        roughness = sum(jnp.mean(jnp.diff(logarithm, 2, axis=axis) ** 2) for axis in (0, 1))
        return slopes / observed.var() + 0.01 * roughness

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))

    @jax.jit
    def step(logarithm, state):
        updates, state = optimiser.update(jax.grad(loss)(logarithm), state)
        return optax.apply_updates(logarithm, updates), state

    logarithm = jnp.log(jnp.full_like(load, 25e3))
    state = optimiser.init(logarithm)
    for _ in range(STEPS):
        logarithm, state = step(logarithm, state)
    return truth, np.exp(logarithm)


if __name__ == "__main__":
    truth, recovered = main()
    error = (recovered - truth) / 1e3
    print(f"Te of 20 to 40 km is recovered to {np.sqrt(np.mean(error**2)):.2f} km rms, {abs(error).max():.2f} at worst")
