"""The continuation in n, on life cycles drawn from COMPADRE. Usage: compadre_continuation.py FILE [NUMBER [SEED]]

With the Ricker form on fertility, the equilibrium that leaves extinction at n = 1 has the total ln(n)/c.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from common import table

import dynsim

SPAN, C = (0, 20), 0.001


def outcome(life_cycle: dynsim.LifeCycle) -> tuple[str, float]:
    """What happened, and the largest error in c·N − ln n."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = dynsim.continuation(dynsim.density_dependent(life_cycle, c=C), "n", SPAN)
        except dynsim.InputError as error:
            return f"refused: {str(error).partition(', so ')[0].rpartition(': ')[2]}", 0.0
    doubts = [str(w.message) for w in caught if not str(w.message).startswith("Survival is above 1")]
    immortal = any("never dies" in doubt for doubt in doubts)
    errors = [
        np.abs(C * branch.states.sum(axis=1) - np.log(branch.values)).max()
        for branch in result.branches
        if branch.kind != "extinction" and abs(branch.values.min() - 1) < 1e-9 and branch.values.max() == SPAN[1]
    ]
    if not errors:
        return "no equilibrium, with a warning: a barren stage never dies" if immortal else "FAILED: no branch", 0.0
    if not any(b.kind == "transcritical" and abs(b.value - 1) < 1e-9 for b in result.bifurcations):
        return "FAILED: no transcritical point at 1", 0.0
    for branch in result.branches:
        for i in np.flatnonzero(np.diff(branch.stable)):
            if not any(np.isclose(b.value, branch.values[i : i + 2], rtol=1e-8).any() for b in result.bifurcations):
                return "FAILED: stability changes unreported", 0.0
    if max(errors) > 1e-9:
        return "FAILED: wrong total", max(errors)
    return "right, with a warning" if doubts else "right", max(errors)


def main(path: str, number: str = "300", seed: str = "0") -> None:
    records = dynsim.read_compadre(path)
    outcomes, worst = Counter[str](), 0.0
    for index in np.random.default_rng(int(seed)).permutation(len(records)).tolist():
        if outcomes.total() < int(number) and (life_cycle := records[index].life_cycle) is not None:
            name, error = outcome(life_cycle)
            outcomes[name] += 1
            worst = max(worst, error)
            if not name.startswith("refused") and name != "right":
                print(f"record {index}: {name}", file=sys.stderr)
    table("Continuation in n from 0 to 20", ["outcome", "life cycles"], outcomes.most_common())
    print(f"\nThe largest error in c·N − ln n is {worst:.1e}.")
    sys.exit(any(name.startswith("FAILED") for name in outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
