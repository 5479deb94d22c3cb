"""Which stages can be present while the others stay absent."""

import numpy as np

from dynsim._core.errors import warn
from dynsim._core.types import Array
from dynsim._linear.graph import components, pattern_of
from dynsim._steady.shooting import arriving, rotations
from dynsim._system.dynamics import Dynamics
from dynsim._system.scale import irregular

MOST_SUPPORTS = 256
LEVELS = np.array([1e-3, 0.3, 30, 1e4])[:, None, None]


class Supports:
    """Found by trying the model at several densities, for each of some parameter vectors.

    The graph of F + T is not enough, since an arrow may need another stage: hosts give rise to
    parasitoids only where there are parasitoids.
    """

    def __init__(self, dynamics: Dynamics, vectors: Array, scales: Array) -> None:
        self._dynamics, self._vectors = dynamics, vectors
        self._states = LEVELS * scales * irregular(dynamics.size)
        self._images: dict[bytes, Array] = {}
        self.species: tuple[Array, ...] = (np.arange(dynamics.size),)
        if dynamics.rates:
            rates = np.nan_to_num(dynamics.matrices(self._states, vectors)) > 0
            self.species = components(pattern_of(rates))
            self._newborn = np.flatnonzero(pattern_of(rates[:, :, 0]).any(axis=1))
            self._always = pattern_of(dynamics.matrices(np.zeros(dynamics.size), vectors) > 0)

    def of(self, present: Array) -> Array:
        """The support that an orbit settles into, from these stages at these phases."""
        return self._sustained(self._closed(present)) if self._dynamics.rates else np.ones_like(present)

    def every(self, period: int) -> list[Array]:
        """Each non-empty support of a cycle of this period, at one of its rotations."""
        full = np.ones((period, self._dynamics.size), bool)
        if not self._dynamics.rates:
            return [full]
        founders = np.eye(period, 1, dtype=bool) & (np.arange(full.shape[1]) == self._newborn[:, None, None])
        atoms = {a.tobytes(): a for founder in founders for a in rotations(self._closed(founder))}
        queue, seen = [full, ~full], {_key(full), _key(~full)}
        for support in queue:
            for atom in atoms.values():
                if (key := _key(union := self._closed(support | atom))) not in seen:
                    seen.add(key)
                    queue.append(union)
            if len(queue) > MOST_SUPPORTS:
                warn(
                    f"More than {MOST_SUPPORTS} sets of stages can persist alone, and only that many were "
                    "searched. Boundary states may be missing: give a guess for any that you expect."
                )
                break
        sustained = {_key(support): support for support in map(self._sustained, queue[:MOST_SUPPORTS])}
        return [support for support in sustained.values() if support.any()]

    def _closed(self, present: Array) -> Array:
        while True:
            grown = present | arriving(present @ self._always.T)
            if (grown == present).all() and ((grown := present | self._image(present)) == present).all():
                return present
            present = grown

    def _sustained(self, present: Array) -> Array:
        while ((kept := present & self._image(present)) != present).any():
            present = kept
        return present

    def _image(self, present: Array) -> Array:
        for stages in present:
            if stages.tobytes() not in self._images:
                rates = self._dynamics.matrices(self._states * stages, self._vectors)
                self._images[stages.tobytes()] = pattern_of(rates > 0) @ stages
        return arriving(np.array([self._images[stages.tobytes()] for stages in present]))


def _key(support: Array) -> bytes:
    return max(rotation.tobytes() for rotation in rotations(support))
