"""Compiled loops for many assets, chiefly Engle's DCC correlation with a quicker common factor.

    Q[t + 1] = (1 - a - b) target + a x[t] x[t]' + b Q[t]
    k[t + 1] = (1 - c - d) + c f[t]**2 + d k[t]              f = v'x / sqrt(v'C v)
    R[t] = C + (k[t] - 1) C v v'C / (v'C v), scaled to a unit diagonal

C is Q scaled to a unit diagonal, and v the target's leading eigenvector. Q must be slow, or noise
swamps it. k lets all correlations rise together within days, as they do in a crash.

x has unit variance, and NaN where an asset has no return. The outer product is then replaced by
its mean given the other assets, under the target, which keeps Q positive definite and unbiased.
"""

import math
from typing import NamedTuple

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats, Ints

# Returns are clipped: one extreme day must not set a correlation for a year.
_LARGEST_RETURN = 6.0


@kernel
def move_means(values: Floats, rate: float, cap: float, means: Floats, before: Floats) -> None:
    """Update exponential moving ``means`` in place over the rows of ``values``.

    ``before[t]`` gets the means before row t. NaN leaves a mean as it is. If ``cap`` is above 0, a
    value counts as at most ``cap`` times its mean.
    """
    for t in range(values.shape[0]):
        for i in range(values.shape[1]):
            before[t, i] = means[i]
            value = values[t, i]
            if math.isnan(value):
                continue
            if cap > 0:
                value = min(value, cap * means[i])
            means[i] += rate * (value - means[i])


class Recursion(NamedTuple):
    """The DCC's parameters, state and scratch memory. Matrices are assets by assets."""

    a: float
    b: float
    c: float
    d: float
    v: Floats
    target: Floats
    precision: Floats  # the inverse of the target
    q: Floats
    k: Floats  # k, and v'C v
    r: Floats  # R, before it is scaled
    missing: Ints  # the assets missing on the last incomplete day; the last entry is their number
    missing_covariance: Floats  # the covariance of the missing assets given the others
    factor: Floats  # scratch memory for a Cholesky factor
    work: Floats  # scratch memory for two vectors


@inlined
def _cholesky(matrix: Floats, size: int) -> None:
    """Overwrite the upper triangle of ``matrix[:size, :size]`` with its Cholesky factor U.

    U'U is that block, of which only the upper triangle is read.
    """
    for i in range(size):
        for k in range(i):
            multiplier = matrix[k, i]
            for j in range(i, size):
                matrix[i, j] -= multiplier * matrix[k, j]
        scale = 1 / math.sqrt(max(matrix[i, i], 1e-14))
        for j in range(i, size):
            matrix[i, j] *= scale


@inlined
def _solve_transposed(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite ``vector[:size]`` with inv(U') times it, for the upper triangle U of ``factor``."""
    for i in range(size):
        vector[i] /= factor[i, i]
        for j in range(i + 1, size):
            vector[j] -= vector[i] * factor[i, j]


@inlined
def _invert_missing(dcc: Recursion, count: int) -> None:
    """Set ``dcc.missing_covariance`` to the missing assets' covariance given the others.

    These are the first ``count`` assets in ``dcc.missing``. The covariance is under the long-run
    correlation. ``dcc.factor`` is overwritten.
    """
    for i in range(count):
        for j in range(i, count):
            dcc.factor[i, j] = dcc.precision[dcc.missing[i], dcc.missing[j]]
    _cholesky(dcc.factor, count)
    for column in range(count):
        vector = dcc.missing_covariance[column]
        for i in range(count):
            vector[i] = 1.0 if i == column else 0.0
        _solve_transposed(dcc.factor, count, vector)
        for i in range(count - 1, -1, -1):
            value = vector[i]
            for j in range(i + 1, count):
                value -= dcc.factor[i, j] * vector[j]
            vector[i] = value / dcc.factor[i, i]


@inlined
def _factor_variance(dcc: Recursion, loadings: Floats) -> float:
    """Return the common factor's variance v'C v, and set ``loadings`` to sqrt(diag(Q)) C v.

    Q is the DCC's matrix, C is Q scaled to a unit diagonal, and v has the factor's weights.
    ``dcc.work[0]`` is overwritten.
    """
    size = dcc.v.size
    for i in range(size):
        dcc.work[0, i] = dcc.v[i] / math.sqrt(dcc.q[i, i])
        loadings[i] = 0.0
    for i in range(size):
        multiplier = dcc.work[0, i]
        for j in range(size):
            loadings[j] += multiplier * dcc.q[i, j]
    variance = 0.0
    for i in range(size):
        variance += dcc.work[0, i] * loadings[i]
    return variance


@inlined
def _update_r(dcc: Recursion) -> None:
    """Recompute the unscaled correlation ``dcc.r``, and the common factor's variance ``dcc.k[1]``.

    They follow from the DCC's matrix Q and the factor's variance ratio ``dcc.k[0]``.
    """
    size = dcc.v.size
    loadings = dcc.work[1]
    variance = _factor_variance(dcc, loadings)
    dcc.k[1] = variance
    for i in range(size):
        multiplier = (dcc.k[0] - 1) * loadings[i] / variance
        for j in range(size):
            dcc.r[i, j] = dcc.q[i, j] + multiplier * loadings[j]


refresh = kernel(_update_r)


@inlined
def _clip_returns(dcc: Recursion, row: Floats, x: Floats) -> tuple[int, bool]:
    """Write a day's standardised returns ``row`` into x, clipped, and with 0 for NaN.

    List the assets without a return in ``dcc.missing``. Return their number, and whether
    ``dcc.missing`` already listed exactly these assets.
    """
    count = 0
    same_assets = True
    for i in range(row.size):
        x[i] = min(max(row[i], -_LARGEST_RETURN), _LARGEST_RETURN)
        if math.isnan(row[i]):
            same_assets &= dcc.missing[count] == i
            x[i] = 0.0
            dcc.missing[count] = i
            count += 1
    return count, same_assets & (count == dcc.missing[row.size])


@inlined
def _impute_missing(dcc: Recursion, x: Floats, count: int) -> None:
    """Set x of the ``count`` missing assets, now 0, to their mean given the other assets.

    x has a day's standardised returns. ``dcc.missing`` and ``dcc.missing_covariance`` must already
    describe these assets.
    """
    precision_times_x = dcc.work[1]
    for i in range(count):
        value = 0.0
        for j in range(x.size):
            value += dcc.precision[dcc.missing[i], j] * x[j]
        precision_times_x[i] = value
    for i in range(count):
        for j in range(count):
            x[dcc.missing[i]] -= dcc.missing_covariance[i, j] * precision_times_x[j]


@inlined
def _update_k(dcc: Recursion, x: Floats, n_missing: int) -> None:
    """Update k, the common factor's variance ratio, with a day's returns x, gaps imputed."""
    f = 0.0
    for i in range(dcc.v.size):
        f += dcc.v[i] * x[i]
    missing_variance = 0.0  # the variance that the missing assets add to f
    for i in range(n_missing):
        for j in range(n_missing):
            missing_variance += (
                dcc.v[dcc.missing[i]] * dcc.missing_covariance[i, j] * dcc.v[dcc.missing[j]]
            )
    news = dcc.c * (f * f + missing_variance) / dcc.k[1]
    dcc.k[0] = 1 - dcc.c - dcc.d + news + dcc.d * dcc.k[0]


@inlined
def _update_q(dcc: Recursion, x: Floats, n_missing: int) -> None:
    """Update the DCC's matrix Q with a day's returns x, gaps imputed."""
    size = dcc.v.size
    target_weight = 1 - dcc.a - dcc.b
    persistence = dcc.b
    for i in range(size):
        multiplier = dcc.a * x[i]
        for j in range(size):
            dcc.q[i, j] = (
                target_weight * dcc.target[i, j] + multiplier * x[j] + persistence * dcc.q[i, j]
            )
    for i in range(n_missing):
        for j in range(n_missing):
            dcc.q[dcc.missing[i], dcc.missing[j]] += dcc.a * dcc.missing_covariance[i, j]


@kernel
def advance(dcc: Recursion, x: Floats, scored: Floats, observed: Ints, out: Floats) -> None:
    """Update the DCC's state in place over the standardised returns x, days by assets.

    If ``out`` has rows, each gets log det R and s' inv(R) s, where R is the day's predicted
    correlation and s its row of ``scored``, both over the assets that have a return. ``observed``
    is scratch memory.
    """
    for t in range(x.shape[0]):
        if out.shape[0]:
            vector = dcc.work[0]
            count = 0
            for i in range(x.shape[1]):
                if not math.isnan(x[t, i]):
                    observed[count] = i
                    vector[count] = scored[t, i] * math.sqrt(dcc.r[i, i])
                    count += 1
            for i in range(count):
                for j in range(i, count):
                    dcc.factor[i, j] = dcc.r[observed[i], observed[j]]
            _cholesky(dcc.factor, count)
            _solve_transposed(dcc.factor, count, vector)
            log_det = 0.0
            square = 0.0
            for i in range(count):
                log_det += math.log(dcc.factor[i, i] ** 2 / dcc.r[observed[i], observed[i]])
                square += vector[i] ** 2
            out[t, 0] = log_det
            out[t, 1] = square
        clipped = dcc.work[0]
        n_missing, same_assets = _clip_returns(dcc, x[t], clipped)
        if n_missing and not same_assets:
            _invert_missing(dcc, n_missing)
            dcc.missing[x.shape[1]] = n_missing
        _impute_missing(dcc, clipped, n_missing)
        _update_k(dcc, clipped, n_missing)
        _update_q(dcc, clipped, n_missing)
        _update_r(dcc)


@kernel
def look_up_rows(tables: Floats, bound: float, softness: float, x: Floats) -> None:
    """Replace each ``x[sample, asset]`` by a linear interpolation in ``tables[asset]``.

    A table's nodes are equidistant in ``x / (1 + |x| / softness)``, from ``-bound`` to ``bound``.
    Beyond them, the end values are used.
    """
    last = tables.shape[1] - 1
    for sample in range(x.shape[0]):
        for asset in range(x.shape[1]):
            value = x[sample, asset]
            squeezed = value / (1 + abs(value) / softness)
            position = (squeezed / bound + 1) * (last / 2)
            position = min(max(position, 0.0), last - 1e-6)
            node = int(position)
            low = tables[asset, node]
            x[sample, asset] = low + (position - node) * (tables[asset, node + 1] - low)
