"""Ensembles beside vectorised NumPy, and a warm fit. Usage: benchmark_noise.py [CENSUS.csv]"""

import sys
import warnings
from typing import Any

import numpy as np
from timing import race, row

import dynsim

REPLICATES, STEPS, VARIANCES = 10_000, 1000, np.array([0.3, 0.05, 0.02])


def by_hand(kind: str) -> Any:
    random, states = np.random.default_rng(0), np.empty((STEPS + 1, 3, REPLICATES))
    states[0] = np.array([250, 5, 100])[:, None]
    factor = np.linalg.cholesky(np.diag(VARIANCES))
    for t in range(STEPS):
        larvae, pupae, adults = states[t]
        eggs, escape = 6.598 * adults * np.exp(-0.01209 * larvae - 0.01155 * adults), np.exp(-0.0047 * adults)
        if kind == "demographic":
            larvae, pupae, adults = states[t].astype(int)
            grown = random.binomial(pupae, escape) + random.binomial(adults, 0.992371)
            states[t + 1] = random.poisson(eggs), random.binomial(larvae, 0.7945), grown
            continue
        means = np.array([eggs, 0.7945 * larvae, pupae * escape + 0.992371 * adults])
        if kind == "lattice":
            states[t + 1] = np.rint(means)
        else:
            shocks = factor @ random.standard_normal(means.shape)
            states[t + 1] = means * np.exp(shocks) if kind == "log" else np.maximum(np.sqrt(means) + shocks, 0) ** 2
    return states


def noise(kind: str) -> None:
    given = kind if kind in ("demographic", "lattice") else dynsim.GaussianNoise(VARIANCES, kind)
    model = dynsim.models.flour_beetle()
    times = race(
        {
            "dynsim": lambda: dynsim.ensemble(model, STEPS, noise=given, replicates=REPLICATES, seed=0),
            "numpy": lambda: by_hand(kind),
        },
        7,
    )
    row(f"Noise, {kind}", f"{times['dynsim']:.2f} s, {times['numpy'] / times['dynsim']:.1f} times as fast as NumPy")


def fitting(path: str) -> None:
    columns = {"larvae": "L", "pupae": "P", "adults": "A"}
    census = dynsim.read_census(path, time="weeks", stages=columns, group="rep", params={"c_pa": "cpa"})
    model, free = dynsim.models.flour_beetle(), ["b", "c_el", "c_ea", "mu_l"]
    warnings.simplefilter("ignore", dynsim.DynsimWarning)
    methods = ("least_squares", "likelihood")
    times = race(
        {m: lambda m=m: dynsim.fit(model, census, free, method=m, stages=["larvae", "pupae"]) for m in methods}
    )
    row("Warm fit of the real census", "{:.2f} s by least squares, {:.2f} s by likelihood".format(*times.values()))


if __name__ == "__main__":
    for name in ("demographic", "log", "sqrt", "lattice"):
        noise(name)
    for census_file in sys.argv[1:]:
        fitting(census_file)
