"""Iterating a map in every lane, with an outside input at each step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dynsim._core.types import Array
from dynsim._engine.compiled import Kernel
from dynsim._engine.iterate import RECORDED
from dynsim._engine.lanes import Lanes, Parts, join


class Driven:
    """x → combine(step(x), mixing @ input), for `capacity` steps of `width` lanes at a call."""

    def __init__(self, lanes: Lanes, size: int, parameters: int, width: int, combine: Callable[..., jax.Array]) -> None:
        self.width, self.capacity = width, max(1, RECORDED // (size * width))

        def drive(start: jax.Array, shared: jax.Array, mixing: jax.Array, inputs: jax.Array) -> list[jax.Array]:
            step = lanes.bind(shared, (), jnp.zeros((0, width)))

            def turn(state: Parts, shocks: jax.Array) -> tuple[Parts, jax.Array]:
                state = tuple(map(combine, step(state)[0], lanes.split(shocks)))
                return state, join(state)

            return [lax.scan(turn, lanes.split(start), (mixing[:, :, None] * inputs[:, None]).sum(axis=2))[1]]

        examples = [np.zeros((size, width)), np.zeros(parameters), np.eye(size), np.zeros((self.capacity, size, width))]
        self._kernel = Kernel(drive, examples, lanes.loops)

    def __call__(self, start: Array, shared: Array, mixing: Array, inputs: Array) -> Array:
        """The state after each step. Lanes are along the last axis."""
        return self._kernel(start, shared, mixing, inputs)[0]
