"""Reproductive value, split by when and by which route it is realised."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from dynsim._core.errors import warn
from dynsim._core.result import Columns, Result, Tabular, columns, counted, figure, figures, result
from dynsim._core.types import Array
from dynsim._linear.decomposition import decomposition_of
from dynsim._linear.graph import components, part
from dynsim._linear.life_cycle import LifeCycle
from dynsim._linear.spectrum import reproductive_value

MOST_PATHWAYS = 10_000
MOST_STEPS = 250_000
Route = tuple[int, ...]


@result
class Pathway(Result):
    """One route through the life cycle, and what it adds to the reproductive value of its first stage."""

    stages: tuple[str, ...]
    contribution: float

    def _summary(self) -> str:
        return f"{' → '.join(self.stages)}: {figure(self.contribution)}"


@result
class ReproductiveValueParts(Tabular):
    """Reproductive value and its parts.

    Attributes
    ----------
    stages : tuple of str
    value : numpy.ndarray
        v, which is ``current + residual``.
    current : numpy.ndarray
        v F / λ, the value of this step's offspring, clonal ones included.
    residual : numpy.ndarray
        v T / λ, the value of surviving to breed later.
    pathways : tuple or None
        Each has ``.stages`` and ``.contribution``. Those that start in a stage add up to its value.
        None, with a warning, where λ is repeated or there are too many.
    """

    stages: tuple[str, ...]
    value: Array
    current: Array
    residual: Array
    pathways: tuple[Pathway, ...] | None

    def _columns(self) -> Columns:
        return columns(
            ("stage", self.stages), ("value", self.value), ("current", self.current), ("residual", self.residual)
        )

    def _summary(self) -> str:
        routes = "" if self.pathways is None else f", along {counted(len(self.pathways), 'pathway')}"
        return (
            f"Reproductive value {figures(self.value)}{routes}\n"
            f"  current  {figures(self.current)}\n  residual {figures(self.residual)}"
        )


def reproductive_value_parts(lc: LifeCycle, scale: str = "first") -> ReproductiveValueParts:
    """Split reproductive value into current and residual, and into pathways of the life-cycle graph.

    Parameters
    ----------
    lc : LifeCycle
    scale : {"first", "dot"}
        As in `reproductive_value`.

    Returns
    -------
    ReproductiveValueParts

    Notes
    -----
    A pathway leads, without repeating a stage, to the first of the stages that set λ: in most life cycles
    the first stage. It contributes the product of its rates, each divided by λ, times a factor for the
    loops along the way: 1/(1 − P/λ) for staying put, and Mason's ratio of determinants in general.
    At most 10,000 pathways are listed, of 250,000 steps in all.

    References
    ----------
    Keyfitz and Caswell (2005), section 9.1.3.
    """
    value, growth = reproductive_value(lc, scale), decomposition_of(lc).value
    current, residual = value @ (lc.fertility + lc.clonal) / growth, value @ lc.transition / growth
    return ReproductiveValueParts(lc.stages, value, current, residual, _pathways(lc, value))


def _pathways(lc: LifeCycle, value: Array) -> tuple[Pathway, ...] | None:
    parts = decomposition_of(lc)
    if not parts.simple:
        warn(f"{parts.repetition()}, so no pathways are listed. The current and residual values hold.")
        return None
    end, routes, steps = int(parts.core[0]), [], 0
    for route in _routes_to(end, lc.matrix):
        routes.append(route)
        steps += len(route) - 1
        if len(routes) > MOST_PATHWAYS or steps > MOST_STEPS:
            warn(
                f"The pathways to stage {lc.stages[end]!r} pass the limit of {MOST_PATHWAYS:,}, or {MOST_STEPS:,} "
                "steps in all, so none are listed. The current and residual values hold; merge stages to see pathways."
            )
            return None
    logs = _log_weights(routes, end, lc.matrix / parts.value)
    return tuple(
        Pathway(tuple(lc.stages[i] for i in route), float(value[end] * math.exp(logs[route])))
        for route in sorted(routes, key=lambda route: (route[0], len(route), route))
    )


def _routes_to(end: int, matrix: Array) -> Iterator[Route]:
    """Every route to `end`, each after its own tail. Growing them backwards meets no dead ends."""
    feeders = [np.flatnonzero(row).tolist() for row in matrix]
    waiting: list[Route] = [(end,)]
    while waiting:
        tail = waiting.pop()
        taken = set(tail[:-1])
        for stage in feeders[tail[0]]:
            if stage not in taken:
                yield (route := (stage, *tail))
                if stage != end:
                    waiting.append(route)


def _log_weights(routes: list[Route], end: int, discounted: Array) -> dict[Route, float]:
    """The logarithm of each route's weight, with the loops that it touches before it reaches `end`."""
    detours = discounted.copy()
    detours[end] = 0
    group_of = {stage: group for group in (frozenset(c.tolist()) for c in components(detours)) for stage in group}

    @cache
    def log_determinant(stages: frozenset[int]) -> float:
        return float(np.linalg.slogdet(np.eye(len(stages)) - part(detours, np.array(sorted(stages), int)))[1])

    logs: dict[Route, float] = {(end,): 0.0}
    for route in routes:
        stage, tail = route[0], route[1:]
        free = group_of[stage].difference(tail)
        looping = log_determinant(free - {stage}) - log_determinant(free)
        logs[route] = logs[tail] + math.log(discounted[tail[0], stage]) + looping
    return logs
