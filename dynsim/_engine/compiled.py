"""Compiled functions, from NumPy arrays to NumPy arrays, in float64 whatever JAX's settings are."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from dynsim._core.types import Array

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}


class Kernel:
    """A function that is compiled once, on first use, for arguments like the `examples`."""

    def __init__(self, function: Callable[..., Any], examples: Sequence[Any]) -> None:
        self._function = function
        self._shapes = [jax.ShapeDtypeStruct(np.shape(e), np.asarray(e).dtype) for e in examples]
        self._lock = threading.Lock()
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> list[Array]:
        with jax.enable_x64(True):  # local to a thread, so every call enters it
            return [np.asarray(output) for output in (self._compiled or self._compile())(*arguments)]

    def _compile(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                self._compiled = jax.jit(self._function).lower(*self._shapes).compile(WIDE_VECTORS)
            return self._compiled


class Rowwise:
    """A function of vectors to one array, for any number of rows, with one compilation.

    The vectors travel as one array, since each argument of a call costs more than a small model does.
    """

    def __init__(self, function: Callable[..., Any], sizes: Sequence[int], width: int) -> None:
        ends = np.cumsum(sizes)
        self._columns = [slice(end - size, end) for end, size in zip(ends, sizes)]
        self._width, self._size = width, int(ends[-1])
        each = jax.vmap(lambda row: function(*(row[columns] for columns in self._columns)))
        self._kernel = Kernel(lambda rows: [each(rows)], [np.zeros((width, self._size))])

    def __call__(self, *vectors: Array) -> Array:
        """The vectors' leading axes broadcast, and lead the result."""
        shape = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
        count = int(np.prod(shape))
        rows = np.zeros((max(1, -(-count // self._width)) * self._width, self._size))
        used = rows[:count].reshape(*shape, self._size)
        for columns, vector in zip(self._columns, vectors):
            used[..., columns] = vector
        blocks = [self._kernel(block)[0] for block in rows.reshape(-1, self._width, self._size)]
        output = (blocks[0] if len(blocks) == 1 else np.concatenate(blocks))[:count]
        return output.reshape(*shape, *output.shape[1:])
