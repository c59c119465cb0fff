import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxflex.domains.deviates import noise, quantile


def by_the_libraries(key, shape):
    return special.ndtri(np.asarray(jax.random.uniform(key, shape, jnp.float32), float) + 2.0**-24)


@pytest.mark.parametrize(("dtype", "tolerance"), [(jnp.float64, 1e-13), (jnp.float32, 1e-6)])
def test_every_quantile_is_that_of_scipy(dtype, tolerance):
    ranks = np.arange(2**23, dtype=np.uint32)
    found = jax.jit(quantile, static_argnums=1)(ranks, dtype)
    assert found.dtype == dtype
    assert abs(np.asarray(found) - special.ndtri((ranks + 0.5) / 2**23)).max() < tolerance


@pytest.mark.parametrize("shape", [(1,), (7, 9), (2, 30, 2, 31)])
@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey, lambda seed: jax.random.key(seed, impl="rbg")])
def test_deviates_follow_the_generator_of_jax(make, shape):
    key = jax.random.fold_in(make(5), 2)
    np.testing.assert_allclose(noise(key, shape, jnp.float64), by_the_libraries(key, shape), rtol=0, atol=1e-13)
