"""Backtests of value at risk (VaR) and expected shortfall (ES)."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._data.alignment import aligned_with
from sksv._data.marks import is_one_period_short, marks_of
from sksv._evaluation.backtest_input import (
    alpha_of,
    backtest_horizon,
    infer_return_kind,
    marked_horizon_of_returns,
    read_returns,
    returns_to_test,
    warn_if_sized_for_one_period,
)
from sksv._utils import arguments
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.tables import Table
from sksv._utils.typing import Flags, Floats

_FEWEST_LOSSES = 5  # in the tail, for the test of ES without a VaR
_NORMAL_SCORES = np.linspace(-8.0, 8.0, 641)  # the nodes of an integral over a standard normal


def backtest(
    returns: Any,
    var: Any,
    alpha: float,
    es: Any = None,
    *,
    es_alpha: float | None = None,
    side: str | None = None,
    horizon: int | None = None,
    summed: bool | None = None,
) -> Table:
    """Test whether losses exceed a value at risk as often, and by as much, as forecast.

    Parameters
    ----------
    returns : array-like
        The realised returns. A row with a missing return or forecast is left out, and the
        rows on either side of it do not count as consecutive. A row without a position, on which
        the return and the value at risk are both 0, is left out too.
    var : array-like or float
        The value at risk as a positive loss, row for row. If it and the returns both have
        dates, steps or labels, it is matched by those, and may cover only some of the returns.
    alpha : float
        The probability of an exceedance that the forecast claims.
    es : array-like or float, optional
        The expected shortfall, in the same form.
    es_alpha : float, optional
        The probability of the tail that ``es`` averages: 0.025 in Basel's pair with a 1% value at
        risk. The default is ``alpha``, unless the name or the ``attrs`` of ``es`` give another,
        which warns. At another level than ``alpha``, ``es`` is tested without ``var``.
    side : {"long", "short"}, optional
        The position whose loss was forecast. The default is "long", unless ``var`` records a side,
        as a column of :func:`walk_forward` or a forecast for a ``horizon`` above 1 does.
    horizon : int, optional
        The number of periods that each forecast covers, starting with its own row. Such windows
        overlap, so only every ``horizon``-th is counted and tested. The default is 1, unless
        ``var`` or ``returns`` records another, as results of models and of :func:`walk_forward` do.
    summed : bool, optional
        Whether ``returns`` are already overlapping multi-period returns. By default this is
        inferred from labels and autocorrelation, never from the size of ``var``, with a warning in
        case of doubt. For multi-period returns that do not overlap, pass ``horizon=1``.

    Returns
    -------
    table
        Columns ``test``, ``statistic`` and ``p_value``, with the rows "kupiec",
        "independence", "conditional_coverage" and, given ``es``, "expected_shortfall".
        The attributes ``n_obs``, ``exceedances``, ``expected`` and ``rate`` count the
        exceedances, ``horizon`` is the horizon that was tested, and ``p_values`` is a dict by
        test. ``traffic_light`` is the Basel zone, "green", "yellow" or "red", of the count in all
        tested rows. Basel's own rule takes the last 250 days at 1%: pass just those days.

    Examples
    --------
    >>> from sksv import SV0, backtest
    >>> model = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01)
    >>> returns = model.sample(2000, random_state=0)
    >>> result = backtest(returns, model.value_at_risk(returns, 0.05), 0.05)
    >>> result.expected, result.p_values["kupiec"] > 0.05
    (100.0, True)
    """
    alpha = arguments.tail_probability(alpha)
    series = read_returns(returns, var)

    def timeline(forecast: Any, name: str) -> Floats:
        if isinstance(forecast, Real):
            forecast = np.full(series.values.size, forecast)
        return aligned_with(series, forecast, name).timeline()[:, 0]

    sign = arguments.side(marks_of(var).get("side", "long") if side is None else side)
    if side is None and is_one_period_short(var):
        warn(Usage.SHORT_TESTED_AS_LONG)
    horizon = backtest_horizon(returns, var, horizon)
    limit = timeline(var, "var")
    claimed = alpha_of(var) or alpha
    _warn_if_other_level("var", claimed, alpha)
    es_level = _es_level(es, es_alpha, alpha, claimed)
    _warn_if_side_or_horizon_differ(es, var)
    given = series.timeline()[:, 0]
    are_marked = marked_horizon_of_returns(returns) > 1
    reading, is_unconfirmed = infer_return_kind(series, are_marked, var, horizon, summed)
    if is_unconfirmed:
        warn_if_sized_for_one_period(given, limit, claimed, horizon)
    realized, stride, notes = returns_to_test(given, reading, horizon)
    loss = -sign * realized
    shortfall = None if es is None else timeline(es, "es")
    used = ~np.isnan(loss + limit + (0.0 if shortfall is None else shortfall))
    if stride > 1 and np.isnan(realized).all():
        raise ValueError(
            f"There are no {horizon} consecutive returns without a gap, so no {horizon}-period "
            "return can be computed. Pass more rows, or drop holidays before you forecast."
        )
    if not used.any():
        raise ValueError("No row has both a return and a forecast. Check how they line up.")
    # Without a position, or with only cash, the outcome was certain and tests nothing.
    riskless = used & (limit <= 0) & np.isclose(loss, limit, rtol=1e-9, atol=0)
    used &= ~riskless
    if not used.any():
        raise ValueError("No row has a position at risk: each return is just minus its var.")
    if riskless.any():
        notes.append(f"{riskless.sum():,} rows without a position at risk are left out.")
    # The value at risk of a level, such as a yield, can rightly be negative.
    if alpha <= 0.25 and (limit[used] < 0).all() and np.mean((loss > limit)[used]) > 0.5:
        warn(Usage.NEGATIVE_VAR)
    if stride > 1:
        notes.append(
            f"All {used.sum():,} overlapping windows: {np.mean((loss > limit)[used]):.2%} exceeded."
        )
        separate = slice(int(used.argmax()), None, stride)
        loss = loss[separate]
        limit = limit[separate]
        used = used[separate]
        shortfall = None if shortfall is None else shortfall[separate]
    hit = used & (loss > limit)
    n_obs = int(used.sum())
    count = int(hit.sum())
    coverage = _likelihood_ratio([count, n_obs - count], [alpha * n_obs, (1 - alpha) * n_obs])
    independence = _independence_statistic(hit, used)
    joint = coverage + independence
    results = {
        "kupiec": (coverage, stats.chi2.sf(coverage, 1)),
        "independence": (independence, stats.chi2.sf(independence, 1)),
        "conditional_coverage": (joint, stats.chi2.sf(joint, 2)),
    }
    if shortfall is not None:
        results["expected_shortfall"] = _shortfall_test(
            loss[used], limit[used], shortfall[used], alpha, es_level
        )
        if es_level != alpha:
            notes.append(f"The expected shortfall is tested at {es_level:g}, without var.")
        elif es_alpha is None and _is_hardly_above(shortfall[used], limit[used], alpha):
            notes.append("es is hardly above var. If it is at another level, pass es_alpha=.")
    light = _traffic_light(count, n_obs, alpha)
    statistics, p_values = np.array(list(results.values())).T
    return Table(
        {"test": list(results), "statistic": statistics, "p_value": p_values},
        f"{count:,} exceedances in {n_obs:,} {'rows' if horizon == 1 else 'separate windows'}, "
        f"against {alpha * n_obs:.1f} expected",
        [f"Traffic light: {light}.", *notes] + ["The position is short."] * (sign < 0),
        traffic_light=light,
        horizon=horizon,
        n_obs=n_obs,
        exceedances=count,
        expected=alpha * n_obs,
        rate=count / n_obs,
        p_values=dict(zip(results, p_values.tolist(), strict=True)),
    )


def _warn_if_other_level(name: str, claimed: float, tested: float) -> None:
    """Warn if a forecast's recorded tail probability differs from the one it is tested at."""
    if not math.isclose(claimed, tested):
        warn(Usage.OTHER_LEVEL, name=name, claimed=claimed, tested=tested)


def _es_level(es: Any, es_alpha: Any, alpha: float, var_alpha: float) -> float:
    """Return the tail probability at which to test ``es``.

    It is ``es_alpha`` if given. Otherwise it is ``alpha``, unless ``es`` records a level that is
    neither ``alpha`` nor ``var_alpha``, the level that the VaR records. That case warns.
    """
    claimed = alpha_of(es)
    if es_alpha is not None:
        if es is None:
            raise ValueError("es_alpha is the level of es, which is missing. Pass es too.")
        level = arguments.number("es_alpha", es_alpha, 1e-10, 0.5, "[]")
        _warn_if_other_level("es", claimed or level, level)
        return alpha if math.isclose(level, alpha) else level
    if claimed is None or math.isclose(claimed, alpha) or math.isclose(claimed, var_alpha):
        return alpha
    warn(Usage.ES_AT_OWN_LEVEL, claimed=claimed, alpha=alpha)
    return claimed


def _warn_if_side_or_horizon_differ(es: Any, var: Any) -> None:
    """Warn if the ES and VaR forecasts record different sides (long or short) or horizons."""
    # A model's one-period forecast has a mark for alpha, and none for its horizon.
    marks = [
        {"horizon": 1, **mark} if "alpha" in mark else mark for mark in map(marks_of, (es, var))
    ]
    for name in ("side", "horizon"):
        es_value, var_value = (mark.get(name) for mark in marks)
        if None not in (es_value, var_value) and es_value != var_value:
            warn(Usage.ES_OF_OTHER_LOSS, name=name, of_es=es_value, of_var=var_value)


def _shortfall_test(
    loss: Floats, var: Floats, es: Floats, alpha: float, es_alpha: float
) -> tuple[float, float]:
    """Return the normal score and the two-sided p-value of a test of expected shortfall.

    ``alpha`` and ``es_alpha`` are the tail probabilities of ``var`` and ``es``, and the test uses
    ``var`` only if they are equal. The score is positive when losses are larger than forecast. The
    test is exact for an exponential tail, and widened for a heavier tail.
    """
    if es_alpha <= alpha and (es <= var).any():
        raise ValueError(
            "es must exceed var on every row: pass both as positive losses. If es is at another "
            "level than var, pass es_alpha=."
        )
    if es_alpha == alpha:
        hit = loss > var
        return _es_test_beyond_var((loss - var)[hit] / (es - var)[hit])
    if (es <= 0).any():
        raise ValueError(
            "With es_alpha, es must be a positive loss on every row. Pass -es if it is a return; "
            "or else pass the value at risk at the level of es, and leave out es_alpha."
        )
    return _es_test_without_var(loss / es, es_alpha)


def _is_hardly_above(es: Floats, var: Floats, alpha: float) -> bool:
    """Return whether ES typically exceeds VaR by less than half as much as it would if normal.

    The yardstick is a normal distribution of mean zero with that VaR at tail probability ``alpha``.
    """
    quantile = stats.norm.isf(alpha)
    normal = stats.norm.pdf(quantile) / alpha
    return bool(np.median((es - var) * quantile - var * (normal - quantile) / 2) < 0)


def _traffic_light(count: int, n_obs: int, alpha: float) -> str:
    """Return the Basel zone, from the binomial probability of at most ``count`` exceedances.

    A count of 0 is always "green".
    """
    probability = stats.binom.cdf(count, n_obs, alpha) if count else 0.0
    return "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"


def _likelihood_ratio(counts: Any, expected: Any) -> float:
    """Return the likelihood-ratio statistic of observed counts against expected counts."""
    return max(2 * float(special.rel_entr(counts, expected).sum()), 0.0)


def _independence_statistic(hit: Flags, used: Flags) -> float:
    """Return Christoffersen's statistic: independent exceedances against a Markov chain.

    ``hit`` flags the exceedances. A pair of consecutive periods counts only if both are ``used``.
    """
    pairs = used[:-1] & used[1:]
    counts = np.bincount(2 * hit[:-1][pairs] + hit[1:][pairs], minlength=4).reshape(2, 2)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return _likelihood_ratio(counts, expected)


def _es_test_beyond_var(excess: Floats) -> tuple[float, float]:
    """Test that the losses in excess of VaR, in units of ES - VaR, have a mean of 1.

    Their sum is taken to have a gamma distribution. Return a normal score and a two-sided p-value.
    """
    if excess.size == 0:
        return 0.0, 1.0
    shape = _gamma_shape(excess)
    below, above = (f(shape, shape * excess.mean()) for f in (special.gammainc, special.gammaincc))
    return _two_sided(below, above)


def _es_test_without_var(losses: Floats, alpha: float) -> tuple[float, float]:
    """Test that losses, in units of their forecast ES at ``alpha``, have an ES of 1.

    The largest loss outside the tail stands in for the VaR. If the probability of exceeding it is
    U, and the tail is exponential with mean m, the ES lies ``m * (1 + log(U / alpha))`` above it. U
    has a beta distribution, and the mean excess is m times an independent gamma, so their ratio is
    free of m. Return a normal score and a two-sided p-value.
    """
    count = max(round(alpha * losses.size), _FEWEST_LOSSES)
    if losses.size < 2 * count - 1:
        return 0.0, 1.0
    ordered = np.sort(losses)
    threshold = ordered[-count - 1]
    excess = ordered[-count:] - threshold
    if not excess.any():  # all losses in the tail are equal, so that value is the ES
        return (0.0, 1.0) if np.isclose(threshold, 1) else _two_sided(threshold > 1, threshold < 1)
    probabilities = stats.beta.ppf(special.ndtr(_NORMAL_SCORES), count + 1, losses.size - count)
    distances = 1 + np.log(probabilities / alpha)
    weights = special.softmax(-(_NORMAL_SCORES**2) / 2)
    shape = _gamma_shape(excess)
    ratio = (1 - threshold) / excess.mean()
    # For each U: the probabilities that ratio * gamma is below that U's distance, and above it.
    edges = np.maximum(shape * distances / (ratio or 1e-12), 0.0)
    under, over = (weights @ f(shape, edges) for f in (special.gammainc, special.gammaincc))
    return _two_sided(under, over) if ratio >= 0 else _two_sided(over, under)


def _gamma_shape(excess: Floats) -> float:
    """Return the gamma shape of the sum of excess losses: their count, or less for a heavy tail."""
    return excess.size / max(excess.var() / excess.mean() ** 2, 1.0)


def _two_sided(below: float, above: float) -> tuple[float, float]:
    """Return a normal score and a two-sided p-value from two one-sided probabilities.

    ``below`` is the probability of smaller losses than were observed, and ``above`` of larger ones.
    """
    tail = float(min(below, above))
    score = special.ndtri(max(tail, 1e-300))
    return float(np.copysign(score, float(below) - float(above))), 2 * tail
