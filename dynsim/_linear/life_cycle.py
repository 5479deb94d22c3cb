"""A constant life cycle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsim._core import checks
from dynsim._core.errors import InputError, warn
from dynsim._core.result import Result, counted, result
from dynsim._core.types import Array

ROUNDING = 1e-12


@result
class LifeCycle(Result):
    """Constant fertility and transitions: x(t+1) = (F + T + C) x(t).

    Parameters
    ----------
    fertility, transition : array_like
        Square, non-negative matrices. Columns are from-stages.
    clonal : array_like, optional
        Clonal offspring, which count in the net reproductive value.
    stages : sequence of str, optional
        The stages' names.

    Attributes
    ----------
    matrix : numpy.ndarray
        The projection matrix, F + T + C.

    References
    ----------
    Cushing and Zhou (1994), section 2.2.
    """

    fertility: Array
    transition: Array
    clonal: Array
    matrix: Array
    stages: tuple[str, ...]

    def __init__(
        self,
        fertility: ArrayLike,
        transition: ArrayLike,
        *,
        clonal: ArrayLike | None = None,
        stages: Sequence[str] | None = None,
    ) -> None:
        given = {"fertility": fertility, "transition": transition, "clonal": clonal}
        parts = {name: square(value, name) for name, value in given.items() if name != "clonal" or value is not None}
        size = len(parts["fertility"])
        parts.setdefault("clonal", np.zeros((size, size)))
        names = checks.stage_names([f"stage_{i + 1}" for i in range(size)] if stages is None else stages)
        for name, rates in parts.items():
            if len(rates) != len(names):
                raise InputError(
                    f"{name} is {len(rates)} × {len(rates)}, but there are {len(names)} stages; "
                    "give each matrix one row and one column for each stage."
                )
            check_rates(rates, name, names)
        warn_of_survival_above_one(parts["transition"], names)
        vars(self).update(parts, matrix=sum(parts.values()), stages=names)
        self.__post_init__()

    def _summary(self) -> str:
        with np.printoptions(precision=4, suppress=True, linewidth=110, threshold=150):
            return f"Life cycle of {counted(len(self.stages), 'stage')}: {checks.listing(self.stages)}\n{self.matrix}"


def square(value: Any, name: str) -> Array:
    """`value` as a square float64 matrix."""
    matrix = checks.numbers(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; give a square matrix, with a column for each stage.")
    return matrix


def check_rates(rates: Array, name: str, stages: Sequence[str], where: str = "", remedy: str = "") -> None:
    """Refuse a matrix with an entry that is negative or not finite, and name that entry."""
    if (bad := np.argwhere(~np.isfinite(rates) | (rates < 0))).size:
        to, source = bad[0]
        raise InputError(
            f"{name}[{to}, {source}], from stage {stages[source]!r} to {stages[to]!r}, is "
            f"{rates[to, source]:g}{where}. Rates must be finite and not negative; {remedy or 'correct that entry'}."
        )


def warn_of_survival_above_one(transition: Array, stages: Sequence[str]) -> None:
    """Published matrices have this fault, so it is no error."""
    survival = transition.sum(axis=0)
    if above := [f"{stages[j]!r} ({survival[j]:.10g})" for j in np.flatnonzero(survival > 1 + ROUNDING).tolist()]:
        warn(
            f"Survival is above 1 out of stage {checks.listing(above)}. Each column of the transition matrix "
            "should sum to at most 1: check for rounding, or for births that belong in fertility."
        )
