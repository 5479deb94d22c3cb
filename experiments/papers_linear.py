"""The constant matrices of three papers, printed value beside ours, and the papers' errata."""

import numpy as np
from common import table

import dynsim
from dynsim import LifeCycle

HEADINGS = ("Quantity", "Printed", "dynsim")
BLUE_WHALE = LifeCycle.leslie([0, 0, 0.19, 0.44, 0.5, 0.5, 0.45], [0.87] * 6 + [0.8])
SCOTS_PINE = LifeCycle.usher(
    [0, 0, 0, 0.74, 1.04, 9.03], [0.28, 0.31, 0.25, 0.23, 0.37], [0.72, 0.69, 0.75, 0.77, 0.63, 0]
)
KILLER_WHALE = LifeCycle.usher([0, 0.0043, 0.1132, 0], [0.9775, 0.0736, 0.0452], [0, 0.9111, 0.9534, 0.9804])
TEASEL = LifeCycle.from_matrix(
    [
        [0, 0, 0, 0, 0, 0, 431],
        [0.748, 0, 0, 0, 0, 0, 0],
        [0, 0.966, 0, 0, 0, 0, 0],
        [0.008, 0.013, 0.010, 0.125, 0, 0, 0],
        [0.070, 0.007, 0, 0.125, 0.238, 0, 0],
        [0.002, 0.008, 0, 0.038, 0.245, 0.167, 0],
        [0, 0, 0, 0, 0.023, 0.750, 0],
    ],
    fertility_rows=[0],
)


def beside(symbol: str, printed: str, ours: np.ndarray) -> list[tuple[str, str, float]]:
    return [(f"{symbol}{i + 1}", *pair) for i, pair in enumerate(zip(printed.split(), ours.tolist()))]


def cushing_and_zhou() -> None:
    functions = {"n": dynsim.net_reproductive_value, "λ": dynsim.growth_rate, "ln n / ln λ": dynsim.generation_time}
    rows = [
        (f"{name}, {symbol}", value, function(lc))
        for name, lc, printed in (
            ("Blue whale", BLUE_WHALE, "1.9494 1.0986 7.0985"),
            ("Scots pine", SCOTS_PINE, "15.058 1.2044 14.582"),
            ("Teasel", TEASEL, "14.376 1.8842 4.2076"),
        )
        for (symbol, function), value in zip(functions.items(), printed.split())
    ]
    y = dynsim.diagnose(TEASEL).lifetime_distribution
    rows.append(("Teasel, det(I − T)", "0.5554", float(np.linalg.det(np.eye(7) - TEASEL.transition))))
    rows += beside("Teasel, y", "29.981 22.426 21.663 0.8549 3.1003 1.2382 1", y / y[-1])
    table("Cushing and Zhou, section 3", HEADINGS, rows)


def keyfitz_and_caswell() -> None:
    rows = beside("w", "0.037 0.316 0.323 0.324", dynsim.stable_distribution(KILLER_WHALE))
    rows += beside("v", "1.142 1.198 1.794 0", dynsim.reproductive_value(KILLER_WHALE, "dot"))
    table("Keyfitz and Caswell, the killer whale (9.2.4)", HEADINGS, rows)


def example_3_12(ages: int, k: int) -> LifeCycle:
    top = np.zeros(ages)
    top[k], top[-1] = 17 / 20, 3 / 20
    return LifeCycle.leslie(top, np.ones(ages - 1))


def kirkland_and_neumann() -> None:
    rows = []
    for k, printed in ((1, 11), (2, 17)):
        least = next(n for n in range(k + 2, 40) if dynsim.group_inverse(example_3_12(n, k))[k - 1, k] > 0)
        rows.append((f"Fewest ages at which λ is convex in P{k}", f"{printed} (sufficient)", least))
    table("Kirkland and Neumann, example (3.12)", HEADINGS, rows)


def two_by_two_erratum() -> None:
    (f11, f12), (f21, f22) = fertility = [[0.3, 2.0], [0.1, 0.7]]
    (p11, p12), (p21, p22) = transition = [[0.2, 0.1], [0.5, 0.6]]
    alpha, beta = p12 * f21 + (1 - p22) * f11, p21 * f12 + (1 - p11) * f22
    gamma, determinant = p12 * f22 + (1 - p22) * f12, (1 - p11) * (1 - p22) - p12 * p21
    rows = []
    for name, entry in (("As printed, with f22 in δ", f22), ("With f21 in δ", f21)):
        delta = p21 * f11 + (1 - p11) * entry
        rows.append((name, (alpha + beta + ((alpha - beta) ** 2 + 4 * gamma * delta) ** 0.5) / (2 * determinant)))
    rows.append(("dynsim", dynsim.net_reproductive_value(LifeCycle(fertility, transition))))
    table("Erratum: Cushing and Zhou's formula for two stages", ("Source", "n"), rows)


def blue_whale_erratum() -> None:
    reached = 0.87 ** np.arange(7) / np.r_[np.ones(6), 1 - 0.8]
    n = float(BLUE_WHALE.fertility[0] @ reached)
    rows = [
        ("As printed", 1.9494, 7.0985),
        ("The paper's formula (14)", n, float(np.log(n) / np.log(np.abs(np.linalg.eigvals(BLUE_WHALE.matrix)).max()))),
        ("dynsim", dynsim.net_reproductive_value(BLUE_WHALE), dynsim.generation_time(BLUE_WHALE)),
    ]
    table("Erratum: Cushing and Zhou's blue whale", ("Source", "n", "ln n / ln λ"), rows)


def leslie_errata() -> None:
    fertility, survival, h = np.array([0.1, 1.2, 1.5, 0.7]), [0.6, 0.8, 0.5], 1e-4
    lc = LifeCycle.leslie(fertility, survival)
    growth, x = dynsim.growth_rate(lc), dynsim.stable_distribution(lc, "first")
    tails = np.cumsum((fertility * x / growth)[::-1])[::-1]  # 1 − s_j
    total, entry = tails.sum(), np.arange(4)
    stochastic = 2 * entry / total**2 * ((entry + 1) / 2 + 1 - tails @ (entry + 1) / total)  # (4.4) for i = 1
    corrected = x * stochastic / growth**2
    above, below = (
        dynsim.stable_distribution(LifeCycle.leslie(fertility + step * np.eye(4)[0], survival), "first")
        for step in (h, -h)
    )
    ours = dynsim.sensitivity(lc, "stable_distribution", order=2, scale="first")[:, 0, 0, 0, 0]
    table(
        "Erratum: the factor 1/Σ(1 − s_j) in Kirkland and Neumann's (2.7) and (4.9)",
        ("Derivative", "As printed", "Without the factor", "Finite differences", "dynsim"),
        [
            (f"∂²x{i + 1}/∂F1²", corrected[i] / total, corrected[i], (above - 2 * x + below)[i] / h**2, ours[i])
            for i in (1, 2, 3)
        ],
    )
    formula = (3 - entry - tails @ (3 - entry) / total) / total
    column = dynsim.group_inverse(lc)[:, 0] * growth / x
    table(
        "Erratum: Kirkland and Neumann's Theorem 3.1 says that the first of these is the larger in size",
        ("Entry", "The paper's formula (3.1)", "dynsim"),
        [(f"Q#[{i + 1}, 1]", formula[i], column[i]) for i in (0, 3)],
    )


if __name__ == "__main__":
    cushing_and_zhou()
    keyfitz_and_caswell()
    kirkland_and_neumann()
    two_by_two_erratum()
    blue_whale_erratum()
    leslie_errata()
