"""λ, n, w, v and elasticities over COMPADRE, beside matpopmod. Needs the benchmark extra.

Usage: python experiments/benchmark_matrices.py COMPADRE.RData
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import matpopmod
import numpy as np
from timing import race, row

import dynsim

Rates = tuple[np.ndarray, np.ndarray]


def ours(births: np.ndarray, transition: np.ndarray) -> tuple:
    lc = dynsim.LifeCycle(births, transition)
    growth, n, w = dynsim.growth_rate(lc), dynsim.net_reproductive_value(lc), dynsim.stable_distribution(lc)
    return growth, n, w, dynsim.reproductive_value(lc, "dot"), dynsim.elasticity(lc)


def theirs(births: np.ndarray, transition: np.ndarray) -> tuple:
    model = matpopmod.MPM(S=transition, F=births)
    return model.lmbd, model.R0, model.w, model.v, model.elasticities


def answered(solve: Callable[..., tuple], matrices: list[Rates]) -> list[Rates]:
    """The matrices for which all five results are finite."""
    kept = []
    for rates in matrices:
        try:
            results = solve(*rates)
        except Exception:  # matpopmod's errors share no base class
            continue
        if all(np.isfinite(result).all() for result in results):
            kept.append(rates)
    return kept


def solve_all(solve: Callable[..., tuple], matrices: list[Rates]) -> None:
    for rates in matrices:
        solve(*rates)


def large_matrices(size: int = 1000) -> dict[str, Rates]:
    rng = np.random.default_rng(0)
    leslie = dynsim.LifeCycle.leslie(0.02 * (np.arange(size) >= 150), np.linspace(0.999, 0.95, size - 1))
    return {
        "A Leslie matrix of 1,000 ages": (leslie.fertility, leslie.transition),
        "A dense matrix of 1,000 stages": (rng.random((size, size)) / size, rng.random((size, size)) / size),
    }


def main(path: str) -> None:
    warnings.simplefilter("ignore")
    cycles = [record.life_cycle for record in dynsim.read_compadre(path) if record.life_cycle]
    matrices = [(lc.fertility + lc.clonal, lc.transition) for lc in cycles]
    by_us, by_them = answered(ours, matrices), answered(theirs, matrices)
    row("COMPADRE matrices with all five results finite", f"{len(by_us):,}; matpopmod {len(by_them):,}")
    both = answered(ours, by_them)  # a refusal is quick, so only answers are timed
    rivals = {"ours": partial(solve_all, ours, both), "theirs": partial(solve_all, theirs, both)}
    mine, peer = race(rivals, rounds=3).values()
    row(
        f"λ, n, w, v and elasticities of the {len(both):,} that both answer",
        f"{mine:.2f} s; matpopmod {peer:.2f} s ({peer / mine:.1f} times as long)",
    )
    for name, taken in race({name: partial(ours, *rates) for name, rates in large_matrices().items()}, 3).items():
        row(name, f"{taken:.2f} s")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
