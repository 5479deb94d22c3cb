"""Charts, beside pynamicalsys's largest exponent. Needs the benchmark extra."""

import numpy as np
from benchmark_orbits import PARAMS, START, beetle, beetle_in_pynamicalsys, peak_memory
from timing import race, row, seconds

import dynsim

MILLION = """
import dynsim, numpy as np
axes = {"c_pa": np.linspace(0, 1, 1000), "mu_a": np.linspace(0.01, 1, 1000)}
dynsim.chart(dynsim.models.flour_beetle(), axes, transient=1000, steps=2000)
"""


def main() -> None:
    model, peer = beetle(), beetle_in_pynamicalsys()
    axes = {"c_pa": np.linspace(0, 1, 300), "mu_a": np.linspace(0.01, 1, 300)}
    sample = [PARAMS | {"c_pa": c, "mu_a": mu} for c in axes["c_pa"][::20] for mu in axes["mu_a"][::20]]

    def theirs() -> None:
        for params in sample:
            peer.lyapunov(START, 3000, list(params.values()), transient_time=1000, num_exponents=1)

    times = race({"dynsim": lambda: dynsim.chart(model, axes, transient=1000, steps=2000), "peer": theirs}, 5)
    ours, others = times["dynsim"] / 300**2 * 1e6, times["peer"] / len(sample) * 1e6
    row("Chart, 3,000 steps", f"{ours:.1f} µs a cell, {others / ours:.0f} times as fast as pynamicalsys")
    peaks = []
    taken = seconds(lambda: peaks.append(peak_memory(MILLION)))
    row("… 1000 × 1000, in a new process", f"{taken:.0f} s, {peaks[0]:.0f} MB")


if __name__ == "__main__":
    main()
