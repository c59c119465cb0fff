"""Algebra of the spectral matrices of a few fields, one matrix for each row of a window.

A symmetric matrix is held as its upper triangle on the second-last axis: (11) for one field, (11, 12, 22) for two,
(11, 12, 13, 22, 23, 33) for three. The loops over fields run in Python, so each entry becomes one array operation
across all rows. The compiler then drops the stacking, and vectorises each entry.
"""

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxtyping import Float

from jaxflex._arrays import Array, namespace

Matrices = Float[Array, "*batch entries rows"]
Square = list[list[Any]]
"""A matrix as a list of lists, whose entries are arrays over the rows of a window."""


def total(terms: Iterable[Any]) -> Any:
    """The sum of a few arrays, without the zero that `sum` starts from."""
    return functools.reduce(operator.add, terms)


def pairs(fields: int) -> list[tuple[int, int]]:
    """The indices (i, j) of the upper triangle of a spectral matrix, in the order in which its entries are stored."""
    return [(i, j) for i in range(fields) for j in range(i, fields)]


def field_count(matrix: Matrices) -> int:
    return math.isqrt(2 * matrix.shape[-2])


def entries(matrix: Matrices) -> tuple[Array, ...]:
    return tuple(matrix[..., index, :] for index in range(matrix.shape[-2]))


def assemble(*upper_triangle: Array) -> Matrices:
    xp = namespace(*upper_triangle)
    return xp.concatenate([entry[..., None, :] for entry in xp.broadcast_arrays(*upper_triangle)], axis=-2)


def mirrored(upper_triangle: Sequence[Any]) -> Square:
    """The full symmetric matrix, from its upper triangle."""
    fields = math.isqrt(2 * len(upper_triangle))
    entry = dict(zip(pairs(fields), upper_triangle, strict=True))
    return [[entry[min(i, j), max(i, j)] for j in range(fields)] for i in range(fields)]


def square(matrix: Matrices) -> Square:
    return mirrored(entries(matrix))


def packed(matrix: Square) -> Matrices:
    return assemble(*(matrix[i][j] for i, j in pairs(len(matrix))))


def diagonal(matrix: Matrices) -> list[Array]:
    """The power of each field."""
    return [row[i] for i, row in enumerate(square(matrix))]


def identity(fields: int) -> list[int]:
    """The entries of the identity."""
    return [int(i == j) for i, j in pairs(fields)]


class Regression(NamedTuple):
    """The factorisation S = L D L', which regresses each field on the residuals of the fields before it.

    It stands in for the determinant and the inverse, which leave the range of float32.

    Attributes:
        powers: D, the power of each field that the earlier ones do not explain.
        slopes: `slopes[i][j]` is L_ij, for j < i. For topography and gravity, `slopes[1][0]` is the admittance.
    """

    powers: list[Array]
    slopes: Square


def regress(matrix: Matrices) -> Regression:
    left = square(matrix)
    fields = len(left)
    slopes: Square = [[] for _ in left]
    for pivot in range(fields):
        for i in range(pivot + 1, fields):
            slopes[i].append(left[pivot][i] / left[pivot][pivot])
            for j in range(i, fields):
                left[i][j] = left[i][j] - slopes[i][pivot] * left[pivot][j]
    return Regression([left[i][i] for i in range(fields)], slopes)


def root(matrix: Matrices) -> Square:
    """The rows of the Cholesky factor, each ending on the diagonal. A power that rounding made negative counts as 0."""
    powers, slopes = regress(matrix)
    xp = namespace(matrix)
    amplitudes = [xp.sqrt(xp.maximum(power, 0)) for power in powers]
    return [[*(slope * amplitudes[j] for j, slope in enumerate(row)), amplitudes[i]] for i, row in enumerate(slopes)]


def solve(matrix: Matrices, vector: Sequence[Array]) -> list[Array]:
    """S^-1 x, by substitution forward through L and back through L'."""
    powers, slopes = regress(matrix)
    solution = list(vector)
    off_diagonal = [(i, j) for i, j in pairs(len(powers)) if i != j]
    for earlier, later in off_diagonal:
        solution[later] = solution[later] - slopes[later][earlier] * solution[earlier]
    solution = [entry / power for entry, power in zip(solution, powers, strict=True)]
    for earlier, later in reversed(off_diagonal):
        solution[earlier] = solution[earlier] - slopes[later][earlier] * solution[later]
    return solution


def _subtract(matrix: Square, target: int, source: int, multiple: Any) -> None:
    """Update a spectral matrix in place for the subtraction of a multiple of field `source` from field `target`."""
    old_cross = matrix[target][source]
    for other in range(len(matrix)):
        if other != target:
            matrix[target][other] = matrix[other][target] = matrix[target][other] - multiple * matrix[source][other]
    matrix[target][target] = matrix[target][target] - multiple * (old_cross + matrix[target][source])


def _decorrelated(regression: Regression, other: Matrices) -> Square:
    """L^-1 X L^-T."""
    matrix = square(other)
    for source, target in pairs(len(matrix)):
        if source != target:
            _subtract(matrix, target, source, regression.slopes[target][source])
    return matrix


def whiten(matrix: Matrices, other: Matrices) -> Matrices:
    """Whiten X by S, with a scaling such that the dot product of two results is tr(S^-1 X S^-1 Y)."""
    regression = regress(matrix)
    powers = regression.powers
    decorrelated = _decorrelated(regression, other)
    xp = namespace(matrix)

    def unit(i: int, j: int) -> Array:
        # An entry off the diagonal stands in the trace twice.
        return 1 / powers[i] if i == j else math.sqrt(2) / (xp.sqrt(powers[i]) * xp.sqrt(powers[j]))

    return assemble(*(decorrelated[i][j] * unit(i, j) for i, j in pairs(len(powers))))


def between_inverses(matrix: Matrices, other: Matrices) -> Matrices:
    """S^-1 X S^-1."""
    regression = regress(matrix)
    powers = regression.powers
    decorrelated = _decorrelated(regression, other)
    product = mirrored([decorrelated[i][j] / powers[i] / powers[j] for i, j in pairs(len(powers))])
    for target, source in reversed(pairs(len(powers))):
        if source != target:
            _subtract(product, target, source, regression.slopes[source][target])
    return packed(product)


def quadratic(matrix: Matrices, other: Matrices) -> Float[Array, "*batch rows"]:
    """tr(S^-1 X)."""
    return total(diagonal(whiten(matrix, other)))


def log_determinant(matrix: Matrices) -> Float[Array, "*batch rows"]:
    return total(namespace(power).log(power) for power in regress(matrix).powers)


def from_residuals(matrix: Matrices, admittances: Sequence[Any]) -> Matrices:
    """The spectral matrix of the original fields, from that of the first field and the isostatic residuals.

    Each residual is a field less its entry of `airy_admittances` times the first field.
    """
    whole = square(matrix)
    for field, multiple in enumerate(admittances, start=1):
        _subtract(whole, field, 0, -multiple)
    return packed(whole)
