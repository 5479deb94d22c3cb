"""Finding an index that is out of range.

JAX clamps such an index when it reads and drops it when it writes, both without a word. Someone
who counts from 1, as in R or MATLAB, would get a different model from the one they meant.
"""

from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from dynsim._engine.operations import in_numpy
from dynsim._engine.unroll import MOVES


def index_out_of_range(traced: ClosedJaxpr) -> tuple[int, int] | None:
    """The first constant index that falls outside its axis, and the length of that axis."""
    known: dict[Any, Any] = {var: np.asarray(value) for var, value in zip(traced.jaxpr.constvars, traced.consts)}
    for equation in traced.jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        values = [np.asarray(var.val) if isinstance(var, Literal) else known.get(var) for var in equation.invars]
        for indices, axis in _indexed_axes(name, params, values):
            length = equation.invars[0].aval.shape[axis]
            if (outside := indices[(indices < 0) | (indices >= length)]).size:
                return int(outside[0] - length * (outside[0] < 0)), length
        if name == "jit" and (found := index_out_of_range(params["jaxpr"])):
            return found
        if not equation.primitive.multiple_results and all(value is not None for value in values):
            output = equation.outvars[0]
            if str(output.aval.dtype).startswith(("int", "bool")):
                if operation := in_numpy(name, output.aval.dtype, params):
                    known[output] = np.asarray(operation(*values))
                elif name in MOVES:
                    known[output] = np.asarray(MOVES[name](*values, **params))
                elif name == "iota":
                    known[output] = np.indices(params["shape"])[params["dimension"]]
    return None


def _indexed_axes(name: str, params: dict[str, Any], values: list[Any]) -> list[tuple[Any, int]]:
    if name == "dynamic_slice":
        return [(index.reshape(1), axis) for axis, index in enumerate(values[1:]) if index is not None]
    if (name == "gather" or name.startswith("scatter")) and values[1] is not None:
        numbers = params["dimension_numbers"]
        axes = numbers.start_index_map if name == "gather" else numbers.scatter_dims_to_operand_dims
        return [(values[1][..., k].ravel(), axis) for k, axis in enumerate(axes)]
    return []
