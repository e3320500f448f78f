"""What a fit says of the stock: each year's status, the parameters, and next year's catch."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.state_space import kernel
from estimators.state_space.fit import Point, StateSpaceFit, state_variance
from mse import Status, WarningText
from mse.utils.arrays import Floats

# Values by name, each with the standard error of its log.
Estimates = dict[str, tuple[float, float]]
YEARLY = ("biomass", "depletion", "b_over_bref", "f", "f_over_fref")
AHEAD = ("next_b_over_bref", "catch_at_fref", "next_catch")
Z_95 = 1.959964


def interval(value: float, sd: float) -> tuple[float, float]:
    """Return the 95% interval of a lognormal estimate."""
    reach = math.exp(min(Z_95 * sd, 200))
    return value / reach, value * reach


def _noise_factors(theta: Floats) -> tuple[float, float, float, float]:
    """Return ln(Bmsy/K) and Fmsy without noise, and the factors by which noise changes each."""
    log_n, variance = theta[kernel.SHAPE] or 1e-12, math.exp(2 * theta[kernel.SIGMA_B])
    n, log_share = math.exp(log_n), -log_n / math.expm1(log_n)
    f = math.exp(theta[kernel.MSY] - theta[kernel.B0] - log_share)
    scale = variance / (f * (2 - f) ** 2)  # Bordet & Rivest (2014)
    return log_share, f, 1 - (1 + f * (n - 2) / 2) * scale, 1 - (n - 1) * (1 - f) * scale


def allows_for_noise(fit: StateSpaceFit) -> bool:
    """Say whether the approximation behind the stochastic reference points holds."""
    _, f, *factors = _noise_factors(fit.best.theta)
    return f < 1 and all(0.5 < each < 1.5 for each in factors)


def reference_points(theta: Floats, stochastic: bool) -> tuple[float, float]:
    """Return the logs of Bmsy/K and of Fmsy."""
    log_share, f, of_b, of_f = _noise_factors(theta)
    if not stochastic:
        return log_share, math.log(f)
    return log_share + math.log(of_b), math.log(f * of_f)


def yearly(fit: StateSpaceFit, positions: range) -> list[Estimates]:
    """Return the biomass at the start of some years, and their mean F."""
    steps, stochastic = fit.model.steps, allows_for_noise(fit)
    unit = math.log(fit.problem.catch_unit)

    def logs(point: Point) -> Floats:
        x = point.x.reshape(-1, steps, 2)[positions]
        b, f = x[:, 0, 0], np.log(np.exp(x[:, :, 1]).mean(axis=1))
        b_msy, f_msy = reference_points(point.theta, stochastic)
        return np.concatenate([b + point.theta[kernel.B0] + unit, b, b - b_msy, f, f - f_msy])

    values, variances = (each.reshape(len(YEARLY), -1) for each in fit.with_errors(logs))
    values = np.exp(values)
    values[3:] *= fit.model.fished[positions]
    for column, position in enumerate(positions):
        year, weights = (
            slice(position * steps, (position + 1) * steps),
            np.zeros((2, *fit.best.x.shape)),
        )
        f = np.exp(fit.best.x[year, 1])
        weights[0, year.start, 0], weights[1, year, 1] = 1, f / f.sum()
        variances[:3, column] += state_variance(fit.model, fit.best, weights[0])
        variances[3:, column] += state_variance(fit.model, fit.best, weights[1])
    return [_named(YEARLY, *each) for each in zip(values.T, variances.T, strict=True)]


def catch_weights(x: Floats, position: int, steps: int) -> tuple[float, Floats]:
    """Return the log of a year's catch over K, and its slope in each state."""
    year, weights = slice(position * steps, (position + 1) * steps), np.zeros(x.shape)
    taken = np.exp(x[year].sum(axis=1))
    weights[year] = (taken / taken.sum())[:, None]
    return math.log(taken.mean()), weights


def ahead(fit: StateSpaceFit) -> Estimates:
    """Return the next year's opening B/Bmsy, and its catch at Fmsy and at an unchanged F."""
    steps, position, stochastic = fit.model.steps, fit.problem.last + 1, allows_for_noise(fit)
    unit = math.log(fit.problem.catch_unit)

    def logs(point: Point) -> Floats:
        b, theta = float(point.x[position * steps, 0]), point.theta
        b_msy, f_msy = reference_points(theta, stochastic)
        catches = (
            _catch_at(theta, b, math.exp(f_msy), steps),
            catch_weights(point.x, position, steps)[0],
        )
        return np.array([b - b_msy, *(each + theta[kernel.B0] + unit for each in catches)])

    values, variances = fit.with_errors(logs)
    opening = np.zeros(fit.best.x.shape)
    opening[position * steps, 0] = 1
    variances[:2] += state_variance(fit.model, fit.best, opening)
    variances[1] += math.exp(2 * fit.best.theta[kernel.SIGMA_B]) / 3  # the mean of a year's noise
    variances[2] += state_variance(
        fit.model, fit.best, catch_weights(fit.best.x, position, steps)[1]
    )
    return _named(AHEAD, np.exp(values), variances)


def _catch_at(theta: Floats, b: float, f: float, steps: int) -> float:
    """Return the log of the catch over K in a year of constant F, from ln(B/K) = b."""
    power, r = math.expm1(theta[kernel.SHAPE] or 1e-12), math.exp(kernel.log_r(theta))
    loss, path = f + math.exp(2 * theta[kernel.SIGMA_B]) / 2, []
    for _ in range(steps):
        path.append(b)
        b -= (r * math.expm1(min(power * b, 50)) / power + loss) / steps
    return math.log(f / steps) + float(np.logaddexp.reduce(path))


def parameters(fit: StateSpaceFit) -> Estimates:
    """Return what holds for all years. A fixed value has no error."""
    problem, stochastic = fit.problem, allows_for_noise(fit)
    unit, index_units = math.log(problem.catch_unit), problem.log_index_units
    ends = [f"_{name}" for name in problem.series.names] if len(index_units) > 1 else [""]
    names = ("msy", "b0", "r", "shape", "b_msy", "f_msy", "initial_depletion")
    names += ("sigma_b", "sigma_f", "sigma_catch")  # type: ignore[assignment]
    own = [f"{kind}{end}" for kind in ("q", "sigma_index") for end in ends]

    def logs(point: Point) -> Floats:
        theta = point.theta
        msy, b0, shape, sigma_b, sigma_f, catch_ratio = theta[: kernel.FIRST_INDEX].tolist()
        b_msy, f_msy = reference_points(theta, stochastic)
        q, ratios = theta[kernel.FIRST_INDEX :].reshape(-1, 2).T
        stock = [msy + unit, b0 + unit, kernel.log_r(theta), shape, b_msy + b0 + unit, f_msy]
        errors = [sigma_b, sigma_f, sigma_f + catch_ratio]
        indices = [*(q + index_units - b0 - unit), *(sigma_b + ratios)]
        return np.array([*stock, point.x[0, 0], *errors, *indices])

    values, variances = fit.with_errors(logs)
    first = np.zeros(fit.best.x.shape)
    first[0, 0] = 1
    variances[names.index("initial_depletion")] += state_variance(fit.model, fit.best, first)
    return _named((*names, *own), np.exp(values), variances)


def _named(names: tuple[str, ...], values: Floats, variances: Floats) -> Estimates:
    pairs = zip(values.tolist(), np.sqrt(np.maximum(variances, 0)).tolist(), strict=True)
    return dict(zip(names, pairs, strict=True))


def spans_over_tenfold(estimates: Estimates) -> list[str]:
    """Return which of B/Bmsy and F/Fmsy have a 95% interval wider than ICES accepts."""
    labels = {"b_over_bref": "B/Bmsy", "f_over_fref": "F/Fmsy"}
    return [v for k, v in labels.items() if 2 * Z_95 * estimates[k][1] > math.log(10)]


def _on_bounds(fit: StateSpaceFit) -> Iterator[str]:
    values, priors = [*fit.best.theta, kernel.log_r(fit.best.theta)], fit.model.priors
    for name, column in {"msy": kernel.MSY, "b0": kernel.B0, "r": -1}.items():
        if not priors[kernel.LOWEST, column] < values[column] < priors[kernel.HIGHEST, column]:
            yield name


def as_status(fit: StateSpaceFit, position: int, estimates: Estimates) -> Status:
    """Return a year's estimates as a status."""
    values = {name: value for name, (value, _) in estimates.items()}
    unsettled = ""
    if bounded := list(_on_bounds(fit)):
        unsettled = WarningText(
            f"The fit ran to the limit of {' and '.join(bounded)}. Give a prior on r.",
            "parameter-at-limit",
            "no-result",
        )
    elif position == fit.problem.last and (vague := spans_over_tenfold(estimates)):
        unsettled = WarningText(
            f"The 95% interval of {' and of '.join(vague)} spans more than a factor of ten. "
            "Try shape = 2, or a prior on r or initial_depletion.",
            "interval-over-tenfold",
        )
    return Status(
        biomass=values.pop("biomass"),
        depletion=values.pop("depletion"),
        b_over_bref=values.pop("b_over_bref"),
        f=values.pop("f"),
        f_over_fref=values.pop("f_over_fref"),
        year=int(fit.problem.series.years[position]),
        parameters=values,
        se={name: value * sd for name, (value, sd) in estimates.items() if sd > 0},
        warnings=(unsettled,) if unsettled else (),
        unsettled=unsettled,
    )


def warnings_of(fit: StateSpaceFit) -> Iterator[str]:
    """Yield the doubts about the data and the fit as a whole."""
    yield from fit.problem.series.warnings
    if fit.problem.is_second_try:
        yield (
            WarningText(
                "The fit did not converge with a free shape. It was repeated with a narrower "
                "prior, whose 95% range is 0.75 to 5.3.",
                "narrower-shape-prior",
            )
        )
    if not allows_for_noise(fit):
        yield WarningText(
            "Bmsy and Fmsy are not corrected for process error, as it or Fmsy is too large.",
            "deterministic-reference-points",
        )
