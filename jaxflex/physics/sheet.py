"""A thin plate of variable rigidity on a grid: its resistance to bending, under each kind of edge."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxflex._arrays import Scalar
from jaxflex.physics.plate import Plate, rigidity

Grid = Float[Array, "y x"]
Operator = Callable[[Grid], Grid]


def bending_moments(rigidities: Any, curvatures: Any, poisson: Scalar) -> tuple[Array, Array, Array]:
    """The bending moments along x and y, and twice the twisting moment: the brackets in `flexure.deflection`.

    The rigidities are D_x, D_y and their geometric mean, and the curvatures those along xx, yy and xy.
    """
    along_x, along_y, mixed = rigidities
    xx, yy, xy = curvatures
    return along_x * xx + poisson * mixed * yy, along_y * yy + poisson * mixed * xx, 2 * (1 - poisson) * mixed * xy


class GriddedPlate(eqx.Module):
    """A periodic thin plate of variable rigidity, on a grid.

    Lengths are counted in cells, because rigidity and k^4 each come close to the ends of float32's range.

    Attributes:
        te_x: the elastic thickness that resists bending along x, in widths of a cell.
        te_y: the same for bending along y.
        spacing: (dy, dx), m.
    """

    te_x: Grid
    te_y: Grid
    spacing: Float[Array, "2"]
    plate: Plate
    max_steps: int = eqx.field(static=True)

    def _curvatures(self) -> Float[Array, "3 y k"]:
        """The Fourier multipliers of minus the derivatives xx, yy and xy."""
        rows, columns = self.te_x.shape
        dtype = self.te_x.dtype
        fy, fx = np.meshgrid(np.fft.fftfreq(rows), np.fft.rfftfreq(columns), indexing="ij", sparse=True)
        ky = jnp.asarray(2 * np.pi * fy, dtype) * (self.spacing[1] / self.spacing[0])
        kx = jnp.asarray(2 * np.pi * fx, dtype)
        # A wave of two cells has no direction. Its twist takes one sign, so that the operator is real.
        twist = jnp.where(np.isclose(fy, -0.5) | np.isclose(fx, 0.5), jnp.abs(ky * kx), ky * kx)
        return jnp.stack(jnp.broadcast_arrays(kx**2, ky**2, twist))

    def rigidities(self) -> Float[Array, "3 y x"]:
        """D_x, D_y and their geometric mean, divided by g dx^4."""
        unit = rigidity(1.0, self.plate) / (self.plate.surface_gravity * self.spacing[1])
        return unit * jnp.stack([self.te_x**3, self.te_y**3, self.te_x**1.5 * self.te_y**1.5])

    def resistance(self) -> Operator:
        """The bending operator, which maps a deflection in m to the load that bending supports, in kg/m^2."""
        waves = self._curvatures()
        rigidities = self.rigidities()
        shape = self.te_x.shape

        def carried(deflection: Grid) -> Grid:
            curvatures = jnp.fft.irfft2(waves * jnp.fft.rfft2(deflection)[None], shape)
            moments = jnp.stack(bending_moments(rigidities, curvatures, self.plate.poisson_ratio))
            return jnp.fft.irfft2((waves * jnp.fft.rfft2(moments)).sum(0), shape)

        return carried

    def preconditioner(self, buoyancy: Scalar) -> Operator:
        """The exact solution for a uniform plate of the mean rigidity."""
        waves = self._curvatures()
        moments = bending_moments(self.rigidities().mean((1, 2)), waves, self.plate.poisson_ratio)
        stiffness = (waves * jnp.stack(moments)).sum(0)
        return lambda load: jnp.fft.irfft2(jnp.fft.rfft2(load) / (stiffness + buoyancy), load.shape)


def _reflected(grid: Grid) -> Grid:
    """A grid with its mirror images, which make it periodic."""
    return jnp.pad(grid, [(0, size) for size in grid.shape], "symmetric")


def _folded(whole: Grid) -> Grid:
    """The mean of a grid and its mirror images. As the transpose of `_reflected`, it keeps an operator symmetric."""
    rows, columns = whole.shape
    whole = whole + whole[::-1]
    return (whole + whole[:, ::-1])[: rows // 2, : columns // 2] / 4


class BoundedPlate(eqx.Module):
    """A plate with mirrored or free edges, which lie half a cell beyond its outer nodes.

    Attributes:
        whole: the periodic plate that it makes with its mirror images.
    """

    whole: GriddedPlate
    free: bool = eqx.field(static=True)

    def __init__(self, sheet: GriddedPlate, free: bool) -> None:
        self.whole = dataclasses.replace(sheet, te_x=_reflected(sheet.te_x), te_y=_reflected(sheet.te_y))
        self.free = free

    @property
    def max_steps(self) -> int:
        return self.whole.max_steps

    def _bending_energy(self, deflection: Grid) -> Array:
        """The bending energy by finite differences. Its minimum has no moment and no shear force on the edges."""
        along_x, along_y, mixed = map(_folded, self.whole.rigidities())
        poisson = self.whole.plate.poisson_ratio
        aspect = self.whole.spacing[1] / self.whole.spacing[0]
        inner_y, inner_x = (np.arange(size) % (size - 1) > 0 for size in deflection.shape)
        xx = jnp.pad(jnp.diff(deflection, 2, axis=1), ((0, 0), (1, 1)))
        yy = jnp.pad(jnp.diff(deflection, 2, axis=0), ((1, 1), (0, 0))) * aspect**2
        # An outer cell curves across the edge as it likes, which leaves 1 - nu^2 of its stiffness along the edge.
        relieved = jnp.where(inner_y[:, None] & inner_x[None], 1, 1 - poisson**2)
        across, along, _ = bending_moments((along_x, along_y, mixed), (xx, yy, 0.0), poisson)
        twist = jnp.diff(jnp.diff(deflection, axis=0), axis=1) * aspect
        at_corners = (mixed[1:, 1:] + mixed[1:, :-1] + mixed[:-1, 1:] + mixed[:-1, :-1]) / 4
        *_, twisting = bending_moments(3 * [at_corners], (0.0, 0.0, twist), poisson)
        return (jnp.sum(relieved * (across * xx + along * yy)) + jnp.sum(twisting * twist)) / 2

    def resistance(self) -> Operator:
        if self.free:
            return jax.grad(self._bending_energy)
        resist = self.whole.resistance()
        return lambda deflection: _folded(resist(_reflected(deflection)))

    def preconditioner(self, buoyancy: Scalar) -> Operator:
        solve = self.whole.preconditioner(buoyancy)
        return lambda load: _folded(solve(_reflected(load)))
