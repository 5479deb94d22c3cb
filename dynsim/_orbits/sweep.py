"""Orbits along a parameter."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsim._core import checks
from dynsim._core.extras import require
from dynsim._core.progress import report
from dynsim._core.result import Columns, Tabular, by_stage, columns, counted, distinct, figure, result
from dynsim._core.types import Array
from dynsim._engine.blocks import blocks_of, run_blocks
from dynsim._engine.iterate import WIDTH
from dynsim._orbits.simulation import orbit, warn_of_bad_orbits
from dynsim._system.family import Family
from dynsim._system.model import Model, require_model


@result
class OrbitDiagram(Tabular):
    """Where orbits settle, along one parameter.

    Attributes
    ----------
    model : Model
    parameter : str
    values : numpy.ndarray
    transient : int
    states : numpy.ndarray
        Shape (values, keep, stages): the states at times transient + 1 to transient + keep.
    bounded : numpy.ndarray
        For each value, whether its orbit stayed finite.
    """

    model: Model
    parameter: str
    values: Array
    transient: int
    states: Array
    bounded: Array

    def _summary(self) -> str:
        return (
            f"Orbit diagram of {self.model.name}: {counted(len(self.values), 'value')} of {self.parameter} from "
            f"{figure(self.values[0])} to {figure(self.values[-1])}, {counted(self.states.shape[1], 'state')} "
            f"each after {counted(self.transient, 'step')}; {np.sum(~self.bounded):,} unbounded"
        )

    def _times(self) -> Array:
        return self.transient + 1 + np.arange(self.states.shape[1])

    def _columns(self) -> Columns:
        values, times = np.meshgrid(self.values, self._times(), indexing="ij")
        return columns(
            (self.parameter, values.ravel()), ("time", times.ravel()), *by_stage(self.model.stages, self.states)
        )

    def to_xarray(self) -> Any:
        """The result as a labelled grid.

        Returns
        -------
        xarray.Dataset
            ``states`` by parameter, time and stage, and ``bounded``.
        """
        *axes, states, bounded = distinct([self.parameter, "time", "stage", "states", "bounded"])
        return require("xarray", "tables").Dataset(
            {states: (axes, self.states), bounded: (axes[0], self.bounded)},
            dict(zip(axes, (self.values, self._times(), list(self.model.stages)))),
        )


def orbit_diagram(
    model: Model,
    parameter: str,
    values: ArrayLike,
    *,
    initial: ArrayLike | None = None,
    transient: int = 1000,
    keep: int = 100,
    follow: bool = False,
) -> OrbitDiagram:
    """The long-run states of a model at each value of a parameter.

    Parameters
    ----------
    model : Model
    parameter : str
        A parameter's name, or ``"n"``.
    values : array_like
    initial : array_like, optional
        The state at time 0. By default the model's own.
    transient : int
        Steps to discard.
    keep : int
        Steps to record after them.
    follow : bool
        Start each value where the last one ended, which shows hysteresis. After an orbit that
        overflowed, the next starts from `initial`.

    Returns
    -------
    OrbitDiagram

    Notes
    -----
    The model's step is unrolled into arithmetic on one array for each stage, and blocks of values
    run on all cores. Memory does not grow with `transient`.
    """
    family = Family(require_model(model), [parameter])
    values = family.axis(0, values)
    transient, keep = checks.count(transient, "transient"), checks.count(keep, "keep", least=1)
    start = model._start(initial)
    size = 8.0 * len(values) * (keep * len(start) + len(model._vector))
    checks.fits_in_memory(size, "The orbit diagram", "Give fewer values, or a smaller `keep`.")
    family.check_at(np.array([[values.min()], [values.max()]]))
    vectors = family.checked_vectors(values[:, None])
    if follow:
        states, bounded = _follow(model, vectors, start, transient, keep)
    else:
        states, bounded = sweep(family, vectors, start, transient, keep)
    warn_of_bad_orbits(model, states, bounded)
    return OrbitDiagram(model, parameter, values, transient, states, bounded)


def sweep(family: Family, vectors: Array, starts: Array, transient: int, keep: int) -> tuple[Array, Array]:
    """The kept states for each parameter vector, and whether they are finite."""
    iterator = family.dynamics.iterator(family.varying, WIDTH)
    starts = np.broadcast_to(starts, (len(vectors), family.dynamics.size))
    states, bounded = np.empty((len(vectors), keep, starts.shape[1])), np.empty(len(vectors), bool)

    def work(rows: slice) -> None:
        own = vectors[rows][:, family.varying]
        iterator.run(starts[rows], vectors[0], own, transient, states[rows], lambda done: report("Orbits", done))
        bounded[rows] = np.isfinite(states[rows]).all(axis=(1, 2))

    run_blocks(work, blocks_of(len(vectors), WIDTH), "Orbits")
    return states, bounded


def _follow(model: Model, vectors: Array, start: Array, transient: int, keep: int) -> tuple[Array, Array]:
    states, bounded = np.empty((len(vectors), keep, len(start))), np.empty(len(vectors), bool)
    for i, vector in enumerate(vectors):
        states[i] = orbit(model, states[i - 1, -1] if i and bounded[i - 1] else start, transient, keep, vector)
        bounded[i] = np.isfinite(states[i]).all()
        report("Orbits", (i + 1) / len(vectors))
    return states, bounded
