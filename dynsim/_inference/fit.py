"""Fitting a model to a census."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from dynsim._bifurcation.results import Bifurcation
from dynsim._core import checks
from dynsim._core.errors import ConvergenceError, InputError, warn
from dynsim._core.result import Columns, Tabular, columns, counted, figure, result
from dynsim._core.types import Array
from dynsim._inference.bootstrap import Bootstrap, bootstrap
from dynsim._inference.census import Census
from dynsim._inference.estimation import check_enough_for_likelihood, estimate
from dynsim._inference.sensitivity import position_slopes
from dynsim._inference.transitions import TRANSFORMS, Transitions
from dynsim._inference.uncertainty import Uncertainty, uncertainty
from dynsim._orbits.noise import SCALES, GaussianNoise
from dynsim._system.family import Family
from dynsim._system.model import Model, require_model

Interval = tuple[float, float]


@result
class Fit(Tabular):
    """A model's parameters as a census estimates them.

    Attributes
    ----------
    model : Model
        With the estimates.
    method, scale : str
    params : mapping of str to float
        The estimates of the free parameters.
    intervals : mapping of str to (float, float)
        At 95%, within the bounds. They are infinite for a parameter that the data cannot identify,
        and NaN for one on its bound.
    covariance : numpy.ndarray
        Of the estimates, in the order of `params`; NaN for those two kinds.
    noise : GaussianNoise
        With the covariance of the residuals. It is 0 for a stage that was not fitted.
    observed, predicted : numpy.ndarray
        Shape (groups, times − 1, stages): the counts after each step, and the model's from the counts
        before. NaN where the step could not be used.
    residuals : numpy.ndarray
        Observed less predicted, on the scale of the fit.
    problems : tuple of str
        Every doubt, in words. Each was also a warning.
    """

    model: Model
    method: str
    scale: str
    params: Mapping[str, float]
    intervals: Mapping[str, Interval]
    covariance: Array
    noise: GaussianNoise
    observed: Array
    predicted: Array
    residuals: Array
    problems: tuple[str, ...]
    _data: Transitions
    _uncertainty: Uncertainty

    def interval(self, of: str | Bifurcation = "n") -> Interval:
        """The 95% interval of n, or of a bifurcation's position, by the delta method.

        Parameters
        ----------
        of : "n" or Bifurcation
            A bifurcation comes from a continuation of this fit's model, in which parameters that
            were not fitted may have been changed.

        Returns
        -------
        (float, float)
            Infinite, with a warning, where the data do not determine it.
        """
        names = list(self.params)
        if isinstance(of, Bifurcation):
            shared = [name for name in names if name != of.parameter and of.model.params.get(name) == self.params[name]]
            if of.model._dynamics is not self.model._dynamics or not (shared or names == [of.parameter]):
                raise InputError(
                    "This bifurcation is not the fitted model's; take it from a continuation of fit.model."
                )
            slopes = position_slopes(of, shared)
            margin = self._margin(np.array([slopes.get(name, 0.0) for name in names]))
            return of.value - margin, of.value + margin
        checks.choice(of, "quantity", ["n"])
        self.model._require_rates("n")
        assert self.model._lever
        n = float(self.model._lever.inherent(self.model._vector[None])[0])
        if not 0 < n < np.inf:
            warn(f"The fitted n is {n:g}, which has no interval.")
            return np.nan, np.nan
        slopes_of_vector = Family(self.model, names).slopes(self.model._vector)
        gradient = self.model._lever.gradient(self.model._vector, slopes_of_vector)
        with np.errstate(over="ignore"):
            factor = float(np.exp(self._margin(gradient) / n))  # on the log scale, where n is nearer linear
        return n / factor, n * factor

    def bootstrap(self, replicates: int = 200, *, seed: int, params: Mapping[str, float] | None = None) -> Bootstrap:
        """The share of refits with each kind of attractor, by a parametric bootstrap.

        Parameters
        ----------
        replicates : int
        seed : int
        params : mapping of str to float, optional
            Values at which to ask for the attractor, such as one treatment's.

        Returns
        -------
        Bootstrap

        Notes
        -----
        Each refit is to new counts, drawn from the fitted model and its `noise` one step after the
        real ones. So the groups, gaps and unfitted stages stay as they were.
        """
        if not np.isfinite(list(self.intervals.values())).all():
            warn("Some estimates have no interval, and the bootstrap cannot show their uncertainty either.")
        values = np.array(list(self.params.values()))
        return bootstrap(self.model, self._data, values, self.noise, self.method, replicates, seed, params or {})

    def _margin(self, gradient: Array) -> float:
        if np.isinf(margin := self._uncertainty.margin(gradient)):
            warn("This depends on parameters that the data cannot identify, so its interval is infinite.")
        elif gradient[np.isnan([low for low, _ in self.intervals.values()])].any():
            warn("This depends on an estimate that is on its bound, so its interval is only rough.")
        return margin

    def _range(self, name: str) -> str:
        low, high = self.intervals[name]
        return (
            "on its bound"
            if np.isnan(low)
            else "not identified"
            if np.isinf(low)
            else f"{figure(low, 4)} to {figure(high, 4)}"
        )

    def _heading(self) -> str:
        counts = counted(int(self._data.used.sum()), "count")
        return f"{self.model.name}, by {self.method.replace('_', ' ')} on the {self.scale} scale, from {counts}"

    def _summary(self) -> str:
        lines = [f"{name} = {figure(value)} ({self._range(name)})" for name, value in self.params.items()]
        return "\n  ".join([self._heading(), *lines, *self.problems])

    def _columns(self) -> Columns:
        low, high = np.array(list(self.intervals.values())).T
        return columns(
            ("parameter", list(self.params)), ("estimate", list(self.params.values())), ("low", low), ("high", high)
        )


def fit(
    model: Model,
    census: Census,
    free: Sequence[str],
    *,
    scale: str = "sqrt",
    method: str = "least_squares",
    stages: Sequence[str] | None = None,
) -> Fit:
    """Estimate parameters from the one-step changes in a census.

    Parameters
    ----------
    model : Model
        Its parameters are the starting values, and its bounds are kept.
    census : Census
        Its own `params` hold in their groups.
    free : sequence of str
        The parameters to estimate; ``"n"`` may be one.
    scale : {"sqrt", "log"}
        Where the errors are measured.
    method : {"least_squares", "likelihood"}
        Conditional least squares, or the one-step Gaussian likelihood with its covariance estimated.
    stages : sequence of str, optional
        The stages whose equations are fitted; all by default.

    Returns
    -------
    Fit

    Raises
    ------
    ConvergenceError
        If no minimum is found.

    Notes
    -----
    SciPy's trust-region least squares, with exact derivatives, from five starts. The intervals come
    from the sandwich estimate of the covariance. The counts are taken as exact: error in counting
    them biases the estimates.

    References
    ----------
    Dennis et al. (2001).
    """
    require_model(model)
    if not isinstance(census, Census):
        raise InputError(f"Expected a Census; got {checks.brief(census)}. Use read_census, or Census(counts).")
    names = checks.subset(free, "parameter", dict.fromkeys([*model._names, *["n"] * bool(model._lever)]))
    checks.choice(method, "method", ("least_squares", "likelihood"))
    fitted = checks.subset(model.stages if stages is None else stages, "stage", model.stages)
    if census.counts.shape[1] < 2:
        raise InputError("The census has only one time; a fit needs counts one step apart.")
    with np.errstate(all="ignore"):
        data = Transitions(model, census, names, checks.choice(scale, "scale", SCALES), fitted)
        if data.used.sum() <= len(names):
            raise InputError(
                f"Only {counted(int(data.used.sum()), 'count')} can be predicted from the counts one step before, for "
                f"{counted(len(names), 'free parameter')}. Check for gaps, missing stages and zeros."
            )
        if method == "likelihood":
            check_enough_for_likelihood(data, model.stages)
        found = estimate(data, data.start[: len(names)], method)
        spread = uncertainty(data, found, method)
        shape = (len(census.counts), -1, len(model.stages))
        observed, predicted = (
            np.where(data.known, a, np.nan).reshape(shape) for a in (data.after, data.predicted(found.values))
        )
        residuals = TRANSFORMS[scale](observed) - TRANSFORMS[scale](predicted)
    params = dict(zip(names, found.values.tolist()))
    intervals, doubts = _intervals(params, data.family.bounds, spread)
    for problem in (problems := (*data.problems, *doubts)):
        warn(problem)
    clear = np.isfinite(list(intervals.values())).all(axis=1)
    return Fit(
        _with_estimates(model, params),
        method,
        scale,
        MappingProxyType(params),
        MappingProxyType(intervals),
        np.where(np.outer(clear, clear), spread.covariance, np.nan),
        GaussianNoise(found.noise, scale),
        observed,
        predicted,
        np.where(np.isfinite(residuals), residuals, np.nan),
        problems,
        data,
        spread,
    )


def _with_estimates(model: Model, params: dict[str, float]) -> Model:
    try:
        return model.with_params(**params)
    except InputError as error:
        raise ConvergenceError(f"The best fit is no valid model; give it bounds that rule this out. {error}") from None


def _intervals(
    params: dict[str, float], bounds: list[Interval], spread: Uncertainty
) -> tuple[dict[str, Interval], list[str]]:
    intervals, doubts, blind = {}, [], []
    for (name, value), (low, high), unit in zip(params.items(), bounds, np.eye(len(params))):
        if np.isinf(margin := spread.margin(unit)):
            intervals[name] = (-np.inf, np.inf)
            blind.append(name)
        elif value in (low, high):
            intervals[name] = (np.nan, np.nan)
            doubts.append(
                f"The estimate of {name} is on its bound, {value:g}, so it has no interval. "
                "Fix it there, or check the model."
            )
        else:
            intervals[name] = (max(low, value - margin), min(high, value + margin))
    if blind:
        doubts.append(
            f"The data cannot identify {checks.listing(blind)}: other values fit equally well, so the estimates mean "
            "nothing alone. Fix one, fit more stages, or add data."
        )
    return intervals, doubts
