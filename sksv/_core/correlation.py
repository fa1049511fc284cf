"""The compiled moving means, and a moving correlation: Engle's DCC with a quicker common factor.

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

# One wild day must not set a correlation for a year.
_LARGEST = 6.0


@kernel
def move_means(values: Floats, rate: float, cap: float, means: Floats, before: Floats) -> None:
    """Move ``means`` over the rows of ``values``, and keep in ``before`` what each row met.

    NaN leaves a mean as it is. If ``cap`` is above 0, a value counts as at most that many means.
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
    """The constants, the state, and scratch memory. Matrices are assets by assets."""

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
    missing: Ints  # the assets that the last incomplete row lacked, then their number at the end
    unexplained: Floats  # the covariance of those assets given the others
    factor: Floats
    work: Floats  # two vectors


@inlined
def _cholesky(matrix: Floats, size: int) -> None:
    """Overwrite the upper triangle of the leading block with U, where U'U is that block."""
    for i in range(size):
        for k in range(i):
            share = matrix[k, i]
            for j in range(i, size):
                matrix[i, j] -= share * matrix[k, j]
        scale = 1 / math.sqrt(max(matrix[i, i], 1e-14))
        for j in range(i, size):
            matrix[i, j] *= scale


@inlined
def _solve_transposed(factor: Floats, size: int, vector: Floats) -> None:
    for i in range(size):
        vector[i] /= factor[i, i]
        for j in range(i + 1, size):
            vector[j] -= vector[i] * factor[i, j]


@inlined
def _invert_missing(dcc: Recursion, count: int) -> None:
    """Work out ``unexplained`` for the first ``count`` assets in ``missing``."""
    for i in range(count):
        for j in range(i, count):
            dcc.factor[i, j] = dcc.precision[dcc.missing[i], dcc.missing[j]]
    _cholesky(dcc.factor, count)
    for column in range(count):
        vector = dcc.unexplained[column]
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
    """Return v'C v, and set ``loadings`` to C v on the scale of Q."""
    size = dcc.v.size
    for i in range(size):
        dcc.work[0, i] = dcc.v[i] / math.sqrt(dcc.q[i, i])
        loadings[i] = 0.0
    for i in range(size):
        share = dcc.work[0, i]
        for j in range(size):
            loadings[j] += share * dcc.q[i, j]
    variance = 0.0
    for i in range(size):
        variance += dcc.work[0, i] * loadings[i]
    return variance


@inlined
def _update_r(dcc: Recursion) -> None:
    """Set ``r`` and v'C v from Q and k."""
    size = dcc.v.size
    loadings = dcc.work[1]
    variance = _factor_variance(dcc, loadings)
    dcc.k[1] = variance
    for i in range(size):
        share = (dcc.k[0] - 1) * loadings[i] / variance
        for j in range(size):
            dcc.r[i, j] = dcc.q[i, j] + share * loadings[j]


refresh = kernel(_update_r)


@inlined
def _clip_returns(dcc: Recursion, row: Floats, x: Floats) -> tuple[int, bool]:
    """Clip ``row`` into x, with 0 for NaN, and list the assets without a return in ``missing``.

    Return their number, and whether ``missing`` already listed exactly these assets.
    """
    count = 0
    same_assets = True
    for i in range(row.size):
        x[i] = min(max(row[i], -_LARGEST), _LARGEST)
        if math.isnan(row[i]):
            same_assets &= dcc.missing[count] == i
            x[i] = 0.0
            dcc.missing[count] = i
            count += 1
    return count, same_assets & (count == dcc.missing[row.size])


@inlined
def _impute_missing(dcc: Recursion, x: Floats, count: int) -> None:
    """Set x of the ``count`` missing assets, now 0, to their mean given the other assets."""
    pull = dcc.work[1]
    for i in range(count):
        value = 0.0
        for j in range(x.size):
            value += dcc.precision[dcc.missing[i], j] * x[j]
        pull[i] = value
    for i in range(count):
        for j in range(count):
            x[dcc.missing[i]] -= dcc.unexplained[i, j] * pull[j]


@inlined
def _update_k(dcc: Recursion, x: Floats, n_missing: int) -> None:
    f = 0.0
    for i in range(dcc.v.size):
        f += dcc.v[i] * x[i]
    unseen = 0.0  # the variance that the missing assets add to f
    for i in range(n_missing):
        for j in range(n_missing):
            unseen += dcc.v[dcc.missing[i]] * dcc.unexplained[i, j] * dcc.v[dcc.missing[j]]
    news = dcc.c * (f * f + unseen) / dcc.k[1]
    dcc.k[0] = 1 - dcc.c - dcc.d + news + dcc.d * dcc.k[0]


@inlined
def _update_q(dcc: Recursion, x: Floats, n_missing: int) -> None:
    size = dcc.v.size
    rest = 1 - dcc.a - dcc.b
    kept = dcc.b
    for i in range(size):
        share = dcc.a * x[i]
        for j in range(size):
            dcc.q[i, j] = rest * dcc.target[i, j] + share * x[j] + kept * dcc.q[i, j]
    for i in range(n_missing):
        for j in range(n_missing):
            dcc.q[dcc.missing[i], dcc.missing[j]] += dcc.a * dcc.unexplained[i, j]


@kernel
def advance(dcc: Recursion, x: Floats, judged: Floats, seen: Ints, out: Floats) -> None:
    """Move the state over the rows of x.

    If ``out`` has rows, each gets log det R and v' inv(R) v, where v is that row of ``judged``,
    both over the assets that have a return.
    """
    for t in range(x.shape[0]):
        if out.shape[0]:
            vector = dcc.work[0]
            count = 0
            for i in range(x.shape[1]):
                if not math.isnan(x[t, i]):
                    seen[count] = i
                    vector[count] = judged[t, i] * math.sqrt(dcc.r[i, i])
                    count += 1
            for i in range(count):
                for j in range(i, count):
                    dcc.factor[i, j] = dcc.r[seen[i], seen[j]]
            _cholesky(dcc.factor, count)
            _solve_transposed(dcc.factor, count, vector)
            log_det = 0.0
            square = 0.0
            for i in range(count):
                log_det += math.log(dcc.factor[i, i] ** 2 / dcc.r[seen[i], seen[i]])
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
    """Replace ``x[sample, asset]`` by the asset's table at ``x / (1 + |x| / softness)``."""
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
