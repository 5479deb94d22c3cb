"""Eigenvalues, block by block, and the dominant ones of non-negative matrices."""

import numpy as np

from dynsim._core.types import Array
from dynsim._linear.graph import components, part, pattern_of


def eigenvalues(matrix: Array) -> Array:
    """All eigenvalues, largest modulus first.

    Each irreducible block is solved alone. Equal eigenvalues of two blocks then stay exact,
    where the whole matrix would be defective and lose half its digits.
    """
    found = [np.linalg.eigvals(part(matrix, block)) for block in components(matrix)]
    return by_modulus(np.concatenate([np.zeros(0, complex), *found]))


def by_modulus(values: Array) -> Array:
    """Largest modulus first, and of a conjugate pair the upper one."""
    return values[np.lexsort((-values.imag, -values.real, -np.abs(values)))]


def spectral_radius(matrices: Array) -> Array:
    """The largest modulus of an eigenvalue, for one matrix or a stack."""
    radius = np.zeros(matrices.shape[:-2])
    for block in components(pattern_of(matrices)):
        values = matrices[..., block, block] if len(block) == 1 else np.linalg.eigvals(part(matrices, block))
        radius = np.maximum(radius, np.abs(values).max(axis=-1))
    return radius


def perron_vector(matrix: Array) -> Array:
    """The dominant right eigenvector of a non-negative matrix whose root is simple, summing to 1."""
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(values.real)])
    return vector / vector.sum()
