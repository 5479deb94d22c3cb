"""The graph of a matrix. Entry (i, j) is an arrow from stage j to stage i."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csgraph, csr_array

from dynsim._core.types import Array


def components(matrix: Array) -> tuple[Array, ...]:
    """The sets of stages that all reach each other, each before those that it feeds."""
    return _components(len(matrix), np.packbits(matrix != 0).tobytes())


@lru_cache(maxsize=256)  # continuation asks about one pattern at every point
def _components(size: int, packed: bytes) -> tuple[Array, ...]:
    if not size:
        return ()
    pattern = np.unpackbits(np.frombuffer(packed, np.uint8), count=size * size).reshape(size, size) > 0
    number, labels = csgraph.connected_components(csr_array(pattern), connection="strong")
    feeds = np.zeros((number, number), bool)
    to, source = np.nonzero(pattern)
    feeds[labels[to], labels[source]] = True
    np.fill_diagonal(feeds, False)
    waiting, ordered = feeds.sum(axis=1), []
    while (ready := np.flatnonzero(waiting == 0)).size:
        ordered += sorted((np.flatnonzero(labels == label) for label in ready), key=lambda block: block[0])
        waiting -= feeds[:, ready].sum(axis=1)
        waiting[ready] = -1
    return tuple(ordered)


def descendants(matrix: Array, sources: Array) -> Array:
    """A mask of the stages that the `sources` lead to, themselves included."""
    reached = np.zeros(len(matrix), bool)
    reached[sources] = True
    front = reached
    while front.any():
        front = (matrix[:, front] != 0).any(axis=1) & ~reached
        reached = reached | front
    return reached


def period(matrix: Array) -> int:
    """The greatest common divisor of the lengths of an irreducible matrix's loops; 0 without loops."""
    pattern = matrix != 0
    depth = csgraph.shortest_path(csr_array(pattern.T), unweighted=True, indices=0).astype(int)
    to, source = np.nonzero(pattern)
    return int(np.gcd.reduce(depth[source] + 1 - depth[to]))


def part(matrix: Array, stages: Array) -> Array:
    """The rows and columns of some stages, for one matrix or a stack."""
    return matrix[..., stages[:, None], stages]


def pattern_of(matrices: Array) -> Array:
    """The entries that are non-zero in any of a stack of matrices."""
    return np.asarray((matrices != 0).any(axis=tuple(range(matrices.ndim - 2))))
