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
