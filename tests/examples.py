"""Small models with known answers, shared so that each is compiled once."""

from functools import cache

import jax.numpy as jnp

from dynsim import Model


def plain_map(step, /, size=1, initial=None, **params):
    return Model.from_map(step, stages=[f"x{i}" for i in range(size)], params=params, initial=initial)


def one_stage(fertility, survival=0.0, initial=None, **params):
    return Model(lambda x, p: fertility(x[0], p), lambda x, p: survival, stages=["x"], params=params, initial=initial)


@cache
def ricker():
    return one_stage(lambda x, p: p.b * jnp.exp(-p.c * x), b=2.0, c=1.0, initial=[0.7])


@cache
def allee():
    """Equilibria solve n (1 + u) exp(−u/5) = 1, where u = c x: a fold at u = 4."""
    return one_stage(lambda x, p: p.b * (1 + p.c * x) * jnp.exp(-p.c * x / 5), 0.3, b=1.0, c=1.0)


@cache
def logistic():
    return plain_map(lambda x, p: p.r * x * (1 - x), r=4.0, initial=[0.3])


@cache
def delayed_logistic():
    return plain_map(lambda x, p: [p.r * x[0] * (1 - x[1]), x[0]], 2, [0.3, 0.2], r=1.5)


@cache
def henon():
    return plain_map(lambda x, p: [1 - p.a * x[0] ** 2 + x[1], p.b * x[0]], 2, [0.1, 0.1], a=1.4, b=0.3)


@cache
def competitors():
    """Two species with Leslie–Gower competition."""

    def fertility(x, p):
        return jnp.diag(jnp.array([p.b1 / (1 + x[0] + p.a12 * x[1]), p.b2 / (1 + p.a21 * x[0] + x[1])]))

    params = {"b1": 3.0, "b2": 2.0, "a12": 0.5, "a21": 0.25}
    return Model(fertility, lambda x, p: jnp.zeros((2, 2)), stages=["one", "two"], params=params)


def found(result, period=None):
    """The kinds and the values of a continuation's bifurcations."""
    points = [b for b in result.bifurcations if period in (None, b.period)]
    return [b.kind for b in points], [b.value for b in points]


def rotation(radius, angle):
    return radius * jnp.array([[jnp.cos(angle), -jnp.sin(angle)], [jnp.sin(angle), jnp.cos(angle)]])
