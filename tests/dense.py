"""Brute-force covariances, built without any of the package's quadrature."""

import jax
import numpy as np


def gauss_axis(cells, spacing):
    """Nodes and weights for even functions over [-pi / spacing, pi / spacing].

    Gauss panels, each at most half a period of the longest lag wide, and halving in width toward k = 0.
    """
    even = np.linspace(0, np.pi / spacing, cells + 1)
    edges = np.concatenate([[0], even[1] * 0.5 ** np.arange(12, 0, -1), even[1:]])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (2 * half * weights).ravel()


def lag_covariance(spectrum, shape, spacing, less_variance=False):
    """The integral of S(|k|) cos(k . lag) over the Nyquist square, as [entry, lag in y, lag in x].

    `spectrum` maps a vector of wavenumbers to the entries (11, 12, 22). `less_variance` takes the value at zero lag
    from every lag: a window that removes the mean cannot tell, and a long-range load keeps more digits.
    """
    (ky, wy), (kx, wx) = map(gauss_axis, shape, spacing)
    density = np.asarray(spectrum(np.hypot(ky[:, None], kx).ravel())).reshape(3, ky.size, kx.size)
    fall_y = -2 * wy * np.sin(np.outer(np.arange(shape[0]) * spacing[0], ky) / 2) ** 2
    fall_x = -2 * wx * np.sin(np.outer(np.arange(shape[1]) * spacing[1], kx) / 2) ** 2
    fall = fall_y @ density @ (wx + fall_x).T + (wy @ density @ fall_x.T)[:, None]
    return fall if less_variance else fall + (wy @ density @ wx)[:, None, None]


def covariance(spectrum, shape, spacing, less_variance=False):
    """The covariance of every pair of cells, as [entry, cell, cell]."""
    y, x = np.indices(shape).reshape(2, -1)
    return lag_covariance(spectrum, shape, spacing, less_variance)[:, abs(y[:, None] - y), abs(x[:, None] - x)]


def linear_map(window, shape):
    """`window.transform` of one field as a matrix, [cell, part, coefficient]."""
    impulses = np.eye(np.prod(shape)).reshape(-1, 1, *shape).repeat(2, axis=1)
    return np.asarray(jax.jit(jax.vmap(lambda fields: window.transform(fields)))(impulses))[:, 0]


def expected_rows(window, matrix, covariances):
    """The expectation of `window.observe`, [entry, row], from a `linear_map` and a `covariance`."""
    each = np.einsum("capq,apq->cq", np.tensordot(covariances, matrix, 1), matrix)
    labels = np.asarray(window.labels)
    return np.stack([each[:, labels == row].mean(1) for row in range(len(window.rows.count))], axis=1)


def relative_error(matrices, truth):
    """The worst error in [entry, row] matrices. A cross-spectrum crosses zero, so its scale is sqrt(S11 S22)."""
    scale = np.array([truth[0], np.sqrt(truth[0] * truth[2]), truth[2]])
    return float(np.max(abs(np.asarray(matrices) - truth) / scale))


def row_kernels(window, matrix, shape, spacing):
    """Wavenumbers, and weights [wavenumber, row] that sum a spectrum there to the expectation of `window.observe`.

    Every weight is positive, so this keeps its digits where the power lies too far below the variance for a
    covariance matrix to hold it.
    """
    (ky, wy), (kx, wx) = map(gauss_axis, shape, spacing)
    along_y = np.exp(1j * np.outer(ky, np.arange(shape[0]) * spacing[0]))
    along_x = np.exp(1j * np.outer(np.arange(shape[1]) * spacing[1], kx))
    kernels = []
    for row in range(len(window.rows.count)):
        members = matrix[:, :, np.asarray(window.labels) == row]
        halfway = along_y @ members.T.reshape(-1, *shape)
        power = sum((abs(halfway @ waves) ** 2).sum(0) for waves in (along_x, along_x.conj())) / 2
        kernels.append((power * np.outer(wy, wx)).ravel() / members.shape[-1])
    return np.hypot(ky[:, None], kx).ravel(), np.transpose(kernels)
