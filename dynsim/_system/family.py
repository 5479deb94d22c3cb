"""A model with some of its parameters free to vary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim._core import checks
from dynsim._core.errors import InputError
from dynsim._core.types import Array
from dynsim._system.parameters import UNBOUNDED, check_bounds

if TYPE_CHECKING:
    from dynsim._system.model import Model


class Family:
    """Turns values of the named parameters into parameter vectors, with n applied last.

    Where the model's n was set it stays so, unless its lever is among the names.
    """

    def __init__(self, model: "Model", names: Sequence[Any]) -> None:
        self.model, self.dynamics = model, model._dynamics
        self.names = tuple(model._parameter(name) for name in names)
        if len(set(self.names)) < len(names):
            raise InputError(f"The parameters {self.names} repeat a name; vary each only once.")
        self.bounds = [model._bounds.get(name, UNBOUNDED) for name in self.names]
        lever = model._lever
        self._n = self.names.index("n") if lever and "n" in self.names else None
        self._plain = [i for i in range(len(names)) if i != self._n]
        self._indices = [model._names.index(self.names[i]) for i in self._plain]
        lever_varies = lever is not None and lever.index in self._indices
        if lever and lever_varies and self._n is not None:
            raise InputError(f"n is set through {lever.name!r}, so the two cannot both vary; choose one.")
        held = model._n is not None and not lever_varies
        self._lever = lever if held or self._n is not None else None
        # The lever always counts as varying, so that setting n never calls for another kernel.
        self.varying = tuple(sorted({*self._indices, *([lever.index] if lever else [])}))
        self._slopes = np.eye(self.dynamics.parameters)[self._indices]
        self._per_unit = None
        if self._lever and self._lever.proportional and not self._plain:
            self._per_unit = self._lever.per_unit(model._vector[None])[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.model, self.names)

    def own_values(self) -> Array:
        """The model's own values of the named parameters."""
        model, values = self.model, np.zeros(len(self.names))
        values[self._plain] = model._vector[self._indices]
        if self._lever and self._n is not None:
            values[self._n] = self._lever.inherent(model._vector[None])[0] if model._n is None else model._n
        return values

    def vectors(self, values: Array) -> Array:
        """A parameter vector for each row of values. It holds NaN where n cannot be had."""
        vectors = np.repeat(self.model._vector[None], len(values), axis=0)
        vectors[:, self._indices] = values[:, self._plain]
        if lever := self._lever:
            targets = np.full(len(values), self.model._n) if self._n is None else values[:, self._n]
            if self._per_unit is not None:
                settings = lever.within_bounds(targets / self._per_unit)
            elif lever.proportional and len(self._plain) == 1:  # a grid repeats each value many times
                _, first, which = np.unique(values[:, self._plain[0]], return_index=True, return_inverse=True)
                settings = lever.within_bounds(targets / lever.per_unit(vectors[first])[which])
            else:
                settings = lever.solve(vectors, targets)
            vectors[:, lever.index] = settings
        return vectors

    def slopes(self, vector: Array) -> Array:
        """The derivative of the parameter vector by each named parameter, as rows."""
        slopes = np.zeros((len(self.names), len(vector)))
        slopes[self._plain] = self._slopes
        if lever := self._lever:
            if self._per_unit is not None:
                slopes[:, lever.index] = 1 / self._per_unit
                return slopes
            anchor = vector.copy()
            if lever.proportional:  # where F is not zero, so that n is simple
                anchor[lever.index] = 1.0
            *others, own = lever.gradient(anchor, np.vstack([self._slopes, np.eye(len(vector))[lever.index]]))
            factor = vector[lever.index] if lever.proportional else 1.0
            slopes[self._plain, lever.index] = -factor * np.array(others) / own
            if self._n is not None:
                slopes[self._n, lever.index] = 1 / own
        return slopes

    def axis(self, index: int, values: Any) -> Array:
        """Checked values for one of the named parameters."""
        values = checks.axis(values, self.names[index])
        for value in (values.min(), values.max()):
            check_bounds(self.names[index], value, self.model._bounds)
        return values

    def checked_vectors(self, values: Array) -> Array:
        """As `vectors`, with an error where n cannot be had."""
        vectors = self.vectors(values)
        if np.isnan(vectors).any():
            self.check_at(values[np.isnan(vectors).any(axis=1)][:1])
        return vectors

    def check_at(self, values: Array) -> None:
        """Check the model at each row of values, as if the user had set them."""
        for row in values:
            settings = dict(zip(self.names, row))
            try:
                self.model.with_params(**settings)
            except InputError as error:
                where = ", ".join(f"{name} = {value:.10g}" for name, value in settings.items())
                raise InputError(f"At {where}: {error}") from None
