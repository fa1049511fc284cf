"""Tests of value at risk and expected shortfall."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._evaluation.overlap import horizon_of, marks_of, outcomes
from sksv._input import arguments
from sksv._input.alignment import aligned_with
from sksv._input.rows import read
from sksv._tables import Table
from sksv._typing import Flags, Floats
from sksv._warnings import warn
from sksv.exceptions import UsageWarning


def backtest(
    returns: Any,
    var: Any,
    alpha: float,
    es: Any = None,
    *,
    side: str | None = None,
    horizon: int | None = None,
    summed: bool | None = None,
) -> Table:
    """Test whether losses exceed a value at risk as often, and by as much, as forecast.

    Parameters
    ----------
    returns : array-like
        The realised returns. A row with a missing return or forecast is left out, and the
        rows on either side of it do not count as consecutive.
    var : array-like or float
        The value at risk as a positive loss, row for row. If it and the returns both have
        dates, steps or labels, it is matched by those, and may cover only some of the returns.
    alpha : float
        The probability of an exceedance that the forecast claims.
    es : array-like or float, optional
        The expected shortfall, in the same form.
    side : {"long", "short"}, optional
        The position whose loss was forecast. The default is "long", unless ``var`` is a column
        of :func:`walk_forward`, which says.
    horizon : int, optional
        The number of returns that each forecast sums, from its own row on. Such windows overlap,
        so only every ``horizon``-th is counted and tested. The default is 1, unless ``var`` is a
        column of :func:`walk_forward`, which says.
    summed : bool, optional
        Whether ``returns`` are those sums already. The default tells by their autocorrelation
        and their size, and the table's notes say what it found.

    Returns
    -------
    table
        Columns ``test``, ``statistic`` and ``p_value``, with the rows "kupiec",
        "independence", "conditional_coverage" and, given ``es``, "expected_shortfall".
        The attributes ``n_obs``, ``exceedances``, ``expected`` and ``rate`` count the
        exceedances, and ``p_values`` is a dict by test. ``traffic_light`` is the Basel zone,
        "green", "yellow" or "red", of the count in all the rows. Basel's own rule takes the
        last 250 days at 1%: pass just those.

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
    series = read(returns, "returns")

    def timeline(forecast: Any, name: str) -> Floats:
        if isinstance(forecast, Real):
            forecast = np.full(series.values.size, forecast)
        return aligned_with(series, forecast, name).timeline()[:, 0]

    sign = arguments.side(marks_of(var).get("side", "long") if side is None else side)
    horizon = horizon_of(var, horizon)
    limit = timeline(var, "var")
    claimed = marks_of(var).get("alpha", alpha)
    if claimed != alpha:
        warn(
            f"var was forecast at alpha={claimed:g}, and is tested at {alpha:g}. Pass the same.",
            UsageWarning,
        )
    marked = marks_of(returns).get("horizon", 1) > 1
    realized, stride, notes = outcomes(
        series.timeline()[:, 0], marked, limit, claimed, horizon, summed
    )
    loss = -sign * realized
    shortfall = None if es is None else timeline(es, "es")
    used = ~np.isnan(loss + limit + (0.0 if shortfall is None else shortfall))
    if not used.any():
        raise ValueError("No row has both a return and a forecast. Check how they line up.")
    if alpha <= 0.25 and (limit[used] < 0).all():
        warn(
            "var is negative throughout, like a quantile. It must be a positive loss: pass -var.",
            UsageWarning,
        )
    if stride > 1:
        notes.append(
            f"All {used.sum():,} overlapping windows: {np.mean((loss > limit)[used]):.2%} exceeded."
        )
        apart = slice(int(used.argmax()), None, stride)
        loss = loss[apart]
        limit = limit[apart]
        used = used[apart]
        shortfall = None if shortfall is None else shortfall[apart]
    hit = used & (loss > limit)
    n_obs = int(used.sum())
    count = int(hit.sum())
    coverage = _likelihood_ratio([count, n_obs - count], [alpha * n_obs, (1 - alpha) * n_obs])
    independence = _independence(hit, used)
    results = {
        "kupiec": (coverage, stats.chi2.sf(coverage, 1)),
        "independence": (independence, stats.chi2.sf(independence, 1)),
        "conditional_coverage": (
            coverage + independence,
            stats.chi2.sf(coverage + independence, 2),
        ),
    }
    if shortfall is not None:
        if (shortfall[used] <= limit[used]).any():
            raise ValueError("es must exceed var on every row: pass both as positive losses.")
        results["expected_shortfall"] = _excess_test((loss - limit)[hit] / (shortfall - limit)[hit])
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


def _traffic_light(count: int, n_obs: int, alpha: float) -> str:
    """Apply Basel's limits to the chance of at most this many exceedances."""
    chance = stats.binom.cdf(count, n_obs, alpha) if count else 0.0
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def _likelihood_ratio(counts: Any, expected: Any) -> float:
    return max(2 * float(special.rel_entr(counts, expected).sum()), 0.0)


def _independence(hit: Flags, used: Flags) -> float:
    """Christoffersen's test against a first-order Markov chain."""
    pairs = used[:-1] & used[1:]
    counts = np.bincount(2 * hit[:-1][pairs] + hit[1:][pairs], minlength=4).reshape(2, 2)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return _likelihood_ratio(counts, expected)


def _excess_test(excess: Floats) -> tuple[float, float]:
    """Test that losses beyond VaR, in units of ES - VaR, have mean 1.

    The reference is a gamma law, exact for an exponential tail and widened for a heavier one.
    The statistic is a normal score, positive when losses are deeper than forecast.
    """
    if excess.size == 0:
        return 0.0, 1.0
    shape = excess.size / max(excess.var() / excess.mean() ** 2, 1.0)
    below, above = (f(shape, shape * excess.mean()) for f in (special.gammainc, special.gammaincc))
    tail = min(below, above)
    return float(np.copysign(special.ndtri(max(tail, 1e-300)), below - above)), float(2 * tail)
