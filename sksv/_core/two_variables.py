"""Compiled quantiles, probabilities and tail means of a function of two independent variables.

The function is tabulated as ``grid[line, node]``, where each variable runs over the same
equidistant normal scores. Across the lines an integral is a weighted sum. Along a line the function
is taken as linear between nodes, and integrated exactly. So the variable that matters more belongs
along the lines.
"""

import math
from typing import NamedTuple

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats

_ROOT_TWO = math.sqrt(2.0)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Nodes(NamedTuple):
    """Equidistant normal scores (standard normal quantiles), as the nodes of an integral.

    Each has its standard normal distribution function, density and quadrature weight.
    """

    scores: Floats
    cdf: Floats  # the distribution function
    density: Floats
    probabilities: Floats  # the weight of each line


@inlined
def _normal(z: float) -> tuple[float, float]:
    """Return the standard normal distribution function and density at z."""
    return math.erfc(-z / _ROOT_TWO) / 2, math.exp(-z * z / 2) / _ROOT_TWO_PI


@inlined
def _last_node_below(line: Floats, x: float) -> int:
    """Return the index of an increasing ``line``'s last value up to x, from 0 to its size - 2."""
    low = 0
    high = line.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if line[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@inlined
def _distribution(nodes: Nodes, grid: Floats, rising: bool, x: float) -> tuple[float, float]:
    """Return the distribution function and density at x of a function of two standard normals.

    ``grid`` tabulates the function at all pairs of ``nodes``. ``rising`` says that every row of
    ``grid`` increases, and so crosses x at most once.
    """
    spacing = nodes.scores[1] - nodes.scores[0]
    probability = 0.0
    density = 0.0
    for k in range(grid.shape[0]):
        line = grid[k]
        first = _last_node_below(line, x) if rising else 0
        last = first + 1 if rising else line.size - 1
        line_probability = 1.0 if line[line.size - 1] <= x else 0.0
        for j in range(first, last):
            if (line[j] <= x) != (line[j + 1] <= x):
                slope = (line[j + 1] - line[j]) / spacing
                below, height = _normal(nodes.scores[j] + (x - line[j]) / slope)
                line_probability += below if slope > 0 else -below
                density += nodes.probabilities[k] * height / abs(slope)
        probability += nodes.probabilities[k] * line_probability
    return probability, density


@inlined
def _quantile(nodes: Nodes, grid: Floats, rising: bool, alpha: float, guess: float) -> float:
    """Return the alpha quantile of a function of two independent standard normals.

    ``grid`` tabulates the function at all pairs of ``nodes``, and ``rising`` says that each of its
    rows increases. Newton's method runs on the log probability, from ``guess``, inside a bracket.
    """
    low = -math.inf
    high = math.inf
    middle = grid.shape[1] // 2
    stride = abs(grid[middle, middle + 8] - grid[middle, middle - 8]) + 1e-300
    x = guess
    for _ in range(200):
        probability, density = _distribution(nodes, grid, rising, x)
        if abs(probability - alpha) <= 1e-10 * alpha:
            return x
        if probability < alpha:
            low = x
        else:
            high = x
        step = math.nan
        if probability > 0 and density > 0:
            step = math.log(alpha / probability) * probability / density
        if low < x + step < high:
            x += step
        elif math.isinf(high - low):
            x += stride if probability < alpha else -stride
            stride *= 2
        else:
            x = (low + high) / 2
    return x


@inlined
def _tail_weights(nodes: Nodes, line: Floats, x: float, out: Floats) -> None:
    """Write into ``out`` each node's weight in an integral over the region where ``line <= x``.

    ``line`` is a function of a standard normal, tabulated at the ``nodes``. The weights sum to the
    region's probability. They are exact for a piecewise linear integrand.
    """
    spacing = nodes.scores[1] - nodes.scores[0]
    for j in range(line.size):
        out[j] = 0.0
    for j in range(line.size - 1):
        if line[j] > x and line[j + 1] > x:
            continue
        from_below = nodes.cdf[j]
        from_density = nodes.density[j]
        to_below = nodes.cdf[j + 1]
        to_density = nodes.density[j + 1]
        if line[j] > x or line[j + 1] > x:
            cut = nodes.scores[j] + spacing * (x - line[j]) / (line[j + 1] - line[j])
            if line[j] > x:
                from_below, from_density = _normal(cut)
            else:
                to_below, to_density = _normal(cut)
        probability = to_below - from_below
        upper = (from_density - to_density - nodes.scores[j] * probability) / spacing
        out[j] += probability - upper
        out[j + 1] += upper


@kernel
def tail_of_grid(nodes: Nodes, grid: Floats, alpha: float, guess: float, weights: Floats) -> float:
    """Return the alpha quantile of a function of two independent standard normals.

    ``grid`` tabulates the function at all pairs of ``nodes``, and the search starts from ``guess``.
    ``weights`` gets each entry's weight in an integral over the tail below the quantile. They sum
    to alpha.
    """
    x = _quantile(nodes, grid, False, alpha, guess)
    for k in range(grid.shape[0]):
        _tail_weights(nodes, grid[k], x, weights[k])
        for j in range(grid.shape[1]):
            weights[k, j] *= nodes.probabilities[k]
    return x


@kernel
def probabilities_of_grid(nodes: Nodes, grid: Floats, x: Floats, out: Floats) -> None:
    """Add to ``out`` the probability that a function of two standard normals is below each x.

    ``grid`` tabulates the function at all pairs of ``nodes``. x must be in increasing order.
    """
    spacing = nodes.scores[1] - nodes.scores[0]
    for k in range(grid.shape[0]):
        line = grid[k]
        i = 0  # how many x lie below the line's node
        while i < x.size and x[i] < line[0]:
            i += 1
        for j in range(line.size - 1):
            while i < x.size and x[i] < line[j + 1]:
                z = nodes.scores[j] + spacing * (x[i] - line[j]) / (line[j + 1] - line[j])
                out[i] += nodes.probabilities[k] * _normal(z)[0]
                i += 1
            while i > 0 and x[i - 1] >= line[j + 1]:
                i -= 1
                z = nodes.scores[j] + spacing * (x[i] - line[j]) / (line[j + 1] - line[j])
                out[i] -= nodes.probabilities[k] * _normal(z)[0]
        for above in range(i, x.size):
            out[above] += nodes.probabilities[k]


@inlined
def _fill_sum(
    factor: Floats, beta: float, specific: Floats, scale: float, work: Floats, grid: Floats
) -> None:
    """Tabulate ``beta * f + scale * e`` in ``grid``, so that every row increases.

    ``factor`` and ``specific`` are the quantiles of f and e at the same 33 or more normal scores,
    which are symmetric about 0. The term with the wider range varies within a row. ``scale`` must
    not be negative. ``work`` is scratch memory.
    """
    last = factor.size - 1
    for j in range(factor.size):
        work[0, j] = beta * factor[j if beta >= 0 else last - j]
        work[1, j] = scale * specific[j]
    middle = last // 2
    factor_range = work[0, middle + 16] - work[0, middle - 16]
    specific_range = work[1, middle + 16] - work[1, middle - 16]
    along = work[0] if factor_range > specific_range else work[1]
    across = work[1] if factor_range > specific_range else work[0]
    for k in range(factor.size):
        for j in range(factor.size):
            grid[k, j] = across[k] + along[j]


@kernel
def tails_of_sums(
    nodes: Nodes,
    factor: Floats,
    specific: Floats,
    betas: Floats,
    scales: Floats,
    alpha: float,
    work: Floats,
    grid: Floats,
    out: Floats,
) -> None:
    """Write the alpha quantile of ``betas[i] * f + scales[i] * e`` into ``out[0, i]``.

    If ``out`` has a second row, that gets the mean below the quantile. ``factor`` and ``specific``
    are the quantiles of the independent f and e at the nodes. ``work`` and ``grid`` are scratch
    memory.
    """
    start = _last_node_below(nodes.cdf, alpha)
    for i in range(betas.size):
        _fill_sum(factor, betas[i], specific, scales[i], work, grid)
        x = _quantile(nodes, grid, True, alpha, grid[factor.size // 2, start])
        out[0, i] = x
        if out.shape[0] > 1:
            total = 0.0
            for k in range(factor.size):
                _tail_weights(nodes, grid[k], x, work[0])
                for j in range(factor.size):
                    total += nodes.probabilities[k] * work[0, j] * grid[k, j]
            out[1, i] = total / alpha


@kernel
def probabilities_of_sums(
    nodes: Nodes,
    factor: Floats,
    specific: Floats,
    betas: Floats,
    scales: Floats,
    work: Floats,
    grid: Floats,
    x: Floats,
) -> None:
    """Replace each ``x[i]`` by the probability that ``betas[i] * f + scales[i] * e`` is below it.

    NaN stays NaN. ``factor`` and ``specific`` are the quantiles of the independent f and e at the
    nodes. ``work`` and ``grid`` are scratch memory.
    """
    for i in range(betas.size):
        if not math.isnan(x[i]):
            _fill_sum(factor, betas[i], specific, scales[i], work, grid)
            x[i] = _distribution(nodes, grid, True, x[i])[0]
