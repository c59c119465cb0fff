"""A NumPyro posterior for Te and the loads. It needs `pip install ".[bayes]"`.

The Whittle likelihood takes wavenumbers for independent, so its width is that of the Fisher matrix and not of
the sandwich. Weighting it by the ratio of those two variances of Te gives Te the width of the sandwich. One
weight cannot do the same for the other parameters. It is near 1 for the default mirror taper, and lower
for the cosine taper used here, which is the default for a window with gaps.
"""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions, infer

import jaxflex as jf
from examples import region

PRIORS = {"te": (1e3, 300e3), "load_power_ratio": (1e-2, 1e2), "load_variance": (1e4, 1e8)}
"""Each is uniform in the logarithm between these limits."""


def main(samples=2000):
    grids = region.window(0)
    estimator = region.estimator(taper="cosine")
    fit = estimator(*grids)
    best = {name: fit.estimate[name] for name in fit.free}
    fisher = jf.fisher_matrix(estimator, best)
    # In the logarithms, so that the units of the parameters do not set the condition of the matrix.
    matrix = jnp.array([[best[a] * fisher[a][b] * best[b] for b in fit.free] for a in fit.free])
    index = fit.free.index("te")
    fisher_variance = jnp.linalg.inv(matrix)[index, index] * fit.te**2
    weight = fisher_variance / fit.stderr["te"] ** 2

    def model():
        values = {name: numpyro.sample(name, distributions.LogUniform(*limits)) for name, limits in PRIORS.items()}
        numpyro.factor("whittle", weight * jf.log_likelihood(estimator, values, *grids))

    kernel = infer.NUTS(model, dense_mass=True, init_strategy=infer.init_to_value(values=best))
    chain = infer.MCMC(kernel, num_warmup=300, num_samples=samples, progress_bar=False)
    chain.run(jax.random.key(0))
    return {"te": fit.te, "stderr": fit.stderr["te"], "weight": weight, "samples": chain.get_samples()}


if __name__ == "__main__":
    numbers = main()
    te = numbers["samples"]["te"]
    print(f"maximum likelihood: {numbers['te'] / 1e3:.1f} +- {numbers['stderr'] / 1e3:.2f} km")
    print(f"posterior: {te.mean() / 1e3:.1f} +- {te.std() / 1e3:.2f} km")
    print(f"weight of the likelihood: {numbers['weight']:.2f}")
