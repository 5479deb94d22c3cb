"""A function of vectors, evaluated for any number of rows."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from dynsim._core.types import Array
from dynsim._engine.compiled import MANY_LOOPS, Kernel
from dynsim._engine.operations import in_numpy
from dynsim._engine.program import NotUnrolled
from dynsim._engine.unroll import unroll

Rowwise = Callable[..., Array]  # the vectors' leading axes broadcast, and lead the result
MOST_INTERPRETED = 1500  # operations


def rowwise(function: Callable[..., Any], sizes: Sequence[int], cost: int) -> Rowwise:
    """The faster form for a function to one array, where a row costs about `cost` operations on arrays.

    A small unrolled program runs in NumPy in less time than a call of a compiled kernel takes, and
    needs no compiling.
    """
    try:
        if cost <= 30_000:
            return Interpreted(function, sizes)
    except NotUnrolled:
        pass
    return Compiled(function, sizes, int(np.clip(100_000 // cost, 1, 64)))


class Interpreted:
    def __init__(self, function: Callable[..., Any], sizes: Sequence[int]) -> None:
        program, _, (outputs,) = unroll(function, sizes, most_nodes=10 * MOST_INTERPRETED)
        inputs = range(sum(sizes))
        needed = [number for number in program.needed(outputs) if number not in inputs]
        constants = [number for number in needed if program.nodes[number].primitive is None]
        computed = [number for number in needed if program.nodes[number].primitive is not None]
        slots = {number: slot for slot, number in enumerate([*inputs, *constants, *computed])}
        self._constants = [program.nodes[number].value for number in constants]
        self._steps = []
        for node in (program.nodes[number] for number in computed):
            operation = in_numpy(node.primitive.name, node.dtype, dict(node.params))
            if operation is None or len(computed) > MOST_INTERPRETED:
                raise NotUnrolled(node.primitive.name)
            self._steps.append((operation, [slots[operand] for operand in node.operands]))
        unique, self._layout = np.unique(outputs, return_inverse=True)
        self._outputs = [slots[number] for number in unique]

    @np.errstate(all="ignore")
    def __call__(self, *vectors: Array) -> Array:
        shape = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
        values: list[Any] = []
        for vector in vectors:  # scalars where there is one row: they are ten times as fast
            values.extend(vector.ravel() if vector.size == vector.shape[-1] else np.moveaxis(vector, -1, 0))
        values += self._constants
        for operation, at in self._steps:
            values.append(
                operation(values[at[0]], values[at[1]]) if len(at) == 2 else operation(*[values[i] for i in at])
            )
        if all(length == 1 for length in shape):
            return np.array([values[slot] for slot in self._outputs], float)[self._layout].reshape(
                *shape, *self._layout.shape
            )
        outputs = np.empty((len(self._outputs), *shape))  # rows last, so that each entry is written in one sweep
        for row, slot in zip(outputs, self._outputs):
            row[...] = values[slot]
        return np.moveaxis(outputs[self._layout], range(-len(shape), 0), range(len(shape)))


class Compiled:
    """One compilation serves all, in blocks of `width` rows. The vectors travel as one array."""

    def __init__(self, function: Callable[..., Any], sizes: Sequence[int], width: int) -> None:
        ends = np.cumsum(sizes)
        self._columns = [slice(end - size, end) for end, size in zip(ends, sizes)]
        self._width, self._size = width, int(ends[-1])
        each = jax.vmap(lambda row: function(*(row[columns] for columns in self._columns)))
        self._kernel = Kernel(lambda rows: [each(rows)], [np.zeros((width, self._size))], MANY_LOOPS)

    def __call__(self, *vectors: Array) -> Array:
        shape = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
        count = int(np.prod(shape))
        rows = np.zeros((max(1, -(-count // self._width)) * self._width, self._size))
        used = rows[:count].reshape(*shape, self._size)
        for columns, vector in zip(self._columns, vectors):
            used[..., columns] = vector
        blocks = [self._kernel(block)[0] for block in rows.reshape(-1, self._width, self._size)]
        output = np.concatenate(blocks)[:count]
        return output.reshape(*shape, *output.shape[1:])
