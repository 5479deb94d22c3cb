"""The two examples of Rueffler and Metz, printed formula beside ours; and the loops of all of COMPADRE.

Usage: python experiments/papers_loops.py [COMPADRE.RData]

The paper prints formulas and no rates, so the rates here are made up.
"""

import math
import sys
import warnings
from collections import Counter

import numpy as np
import sympy
from common import table

import dynsim

ADULTS = "((1-s44)*(1-s55) - s45*s54)"
EQUATION_13 = (
    "f33",
    "f34*s43/((1-s44) - s45*s54/(1-s55))",
    f"f35*s54*s43/{ADULTS}",
    "f13*s32*s21/(1-s22)",
    "f14*s43*s32*s21/((1-s22)*((1-s44) - s45*s54/(1-s55)))",
    f"f15*s54*s43*s32*s21/((1-s22)*{ADULTS})",
)
EQUATION_15 = "f13*s31/z + f24*s42/z + f13*s32*f24*s41/z**2 - f13*s31*f24*s42/z**2"
EQUATION_16 = "f13*s3H*sH1/z + f24*s4H*sH2/z"


def life_cycle(size, **rates):
    parts = {"f": np.zeros((size, size)), "s": np.zeros((size, size))}
    for (kind, to, source), value in rates.items():
        parts[kind][int(to) - 1, int(source) - 1] = value
    return dynsim.LifeCycle(parts["f"], parts["s"], stages=[str(i + 1) for i in range(size)])


def same(one, other):
    return sympy.cancel(sympy.together(one - other)) == 0


def creeping_avens():
    births = {"f13": 1.1, "f14": 3.0, "f15": 9.0, "f33": 0.05, "f34": 0.2, "f35": 0.6}
    cycle = life_cycle(5, **births, s21=0.3, s22=0.5, s32=0.2, s43=0.6, s44=0.5, s45=0.1, s54=0.3, s55=0.8)
    found, rows = dynsim.fertility_loops(cycle), []
    for text in EQUATION_13:
        printed, birth = sympy.sympify(text), text[:3]
        (ours,) = [term for term in found.formula().args if term.has(sympy.Symbol(birth))]
        (loop,) = [loop for loop in found.loops if loop.route.endswith(f"{birth[2]} ⇒ {birth[1]}")]
        assert same(printed, ours)
        rows.append((loop.route, f"`{text}`", f"`{ours}`", float(printed.subs(found.rates)), loop.contribution))
    table("Creeping avens, (13)", ("Loop", "Printed term", "Our term", "Printed term's value", "Ours"), rows)
    total, leaving = sum(row[3] for row in rows), np.linalg.det(np.eye(5) - cycle.transition)
    rows = [
        ("n", total, found.net_reproductive_value),
        ("Common stage", "3", ", ".join(found.common_stages)),
        ("Q_A = det(I − S)(n − 1)", leaving * (total - 1), found.q),
    ]
    table("Creeping avens", ("Quantity", "By the paper", "Ours"), rows)


def two_habitats():
    rows = []
    for name, s32, text in (("restricted, (15)", 0.1, EQUATION_15), ("global, (16)", 0.4, EQUATION_16)):
        found = dynsim.fertility_loops(life_cycle(4, f13=6, f24=2, s31=0.2, s41=0.3, s32=s32, s42=0.6))
        printed, ours = sympy.sympify(text), found.equation().rhs
        assert same(printed, ours)
        root = float(max(sympy.solve(printed.subs(found.rates) - 1)))
        rows.append((name, f"`{text}`", f"`{ours}`", root, found.net_reproductive_value, found.hidden_state or "no"))
    table("Two habitats", ("Dispersal", "Printed, 1 =", "Ours, 1 =", "Printed's largest root", "n", "A sum?"), rows)


def outcome(cycle):
    """What kind of answer a life cycle gets, and how far its contributions are from n."""
    try:
        found = dynsim.fertility_loops(cycle)
    except dynsim.InputError:
        return "refused: past a limit", None
    value = found.net_reproductive_value
    assert value >= 1 - 1e-9 or not any(loop.sustains for loop in found.loops)
    if not found.is_sum:
        assert found.reason and all(loop.contribution is None for loop in found.loops)
        kind = (
            "n is infinite" if math.isinf(value) else "separate parts" if "parts" in found.reason else "no common state"
        )
        return f"no sum: {kind}", None
    error = abs(math.fsum(loop.contribution for loop in found.loops) - value) / (value or 1)
    # Where a stage almost never dies, I − T is almost singular and rounding is magnified, in n as in the sum.
    gaps = np.abs(1 - np.linalg.eigvals(cycle.transition))
    assert error < 1e-13 / gaps[gaps > 1e-12].min(initial=1)
    return "no loop" if not found.loops else f"a sum: {'hidden state' if found.hidden_state else 'common stage'}", error


def compadre(path):
    cycles = [record.life_cycle for record in dynsim.read_compadre(path) if record.life_cycle]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynsim.DynsimWarning)  # stages that never die
        outcomes = [outcome(cycle) for cycle in cycles]
    table("COMPADRE", ("Outcome", "Life cycles"), Counter(kind for kind, _ in outcomes).most_common())
    print(f"\nLargest relative gap between n and a sum: {max(error or 0 for _, error in outcomes):.1e}")


if __name__ == "__main__":
    creeping_avens()
    two_habitats()
    if len(sys.argv) > 1:
        compadre(sys.argv[1])
