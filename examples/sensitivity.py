"""A map of how far Te moves for one mGal more in each gravity cell, from one backward pass."""

import jax
import matplotlib.pyplot as plt

from examples import region


def main():
    topography, gravity = region.window(0)
    estimator = region.estimator()
    te, sensitivity = jax.jit(jax.value_and_grad(lambda gravity: estimator(topography, gravity).te))(gravity)
    return {"te": te, "sensitivity": sensitivity}


def draw(sensitivity, path):
    height, width = (cells * region.GRID["spacing"] / 1e3 for cells in sensitivity.shape)
    figure, axes = plt.subplots(layout="constrained")
    limit = abs(sensitivity).max()
    image = axes.imshow(
        sensitivity, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(0, width, 0, height)
    )
    axes.set(xlabel="x (km)", ylabel="y (km)")
    figure.colorbar(image, label="dTe / dgravity (m per mGal)")
    figure.savefig(path)
    plt.close(figure)


if __name__ == "__main__":
    numbers = main()
    draw(numbers["sensitivity"], "sensitivity.png")
    print(f"Te is {numbers['te'] / 1e3:.1f} km; wrote its sensitivity to sensitivity.png")
