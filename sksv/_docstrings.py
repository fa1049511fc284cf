"""Docstring sections that several public names share."""

from textwrap import indent
from typing import TypeVar

_T = TypeVar("_T")

_SECTIONS = {
    "X": """\
X : array-like of shape (n,), (n, 1) or (n, 2)
    One series of returns, oldest first unless its index holds dates. NaN is a missing
    return. Two columns are ``[step, return]``, as from :func:`with_steps`.""",
    "y": """\
y : None
    Ignored.""",
    "model": """\
model : fitted estimator
    The model to draw, or a search that chose one.""",
    "ax": """\
ax : matplotlib Axes, optional
    Where to draw. The default is a new figure.""",
    "history": """\
history : array-like, optional
    The returns that came just before X. Without it, g starts from its stationary law.""",
    "alpha": """\
alpha : float, default=0.01
    The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.""",
    "forecast": """\
horizon : int, default=1
    The number of steps ahead, at most 100,000.
alpha : float, default=0.01
    The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
cumulative : bool, default=False
    Describe the sum of the returns up to each step, not that step's return alone. Its
    value at risk and expected shortfall are simulated from step 2 on.
random_state : int or NumPy generator, optional
    Seeds that simulation. The default is a fixed seed.""",
    "parallel": """\
n_jobs : int, optional
    The number of joblib workers; -1 uses all cores. It does not change the result.
verbose : bool, optional
    Whether to show a progress bar. None shows one once the work has taken two seconds.""",
    "options": """\
n_states : int or "auto", default="auto"
    The number of cells in the grid of g, from 2 to 5,000.
bound : float or "auto", default="auto"
    The grid covers ``[-bound, bound]``. The paper's has 100 states and a bound of 5.
    "auto" keeps the log-likelihood within 0.01 of the exact integral.
leverage : bool, default=False
    Correlate today's eps with the shock to tomorrow's g.
fit_mean : bool, default=False
    Fit a constant mean of returns.
zeros : {"auto", "observed", "missing"}, default="auto"
    What an exact zero return is. "auto" takes zeros as missing, with a warning, when
    they are too many or too clustered to come from rounded prices.
n_init : int, default=1
    The number of starts. The first is deterministic, the others random.
max_iter : int, default=200
    The most Newton steps from each start.
tol : float, default=1e-6
    Stop when another step promises less total log-likelihood than this.
warm_start : bool, default=False
    Start from the last fit, and ignore ``n_init`` when there is one.
random_state : int or NumPy generator, optional
    Seeds the restarts, and :meth:`sample` when that is given no seed.""",
    "attributes": """\
phi_, sigma_ : float
    The persistence of g, and the standard deviation of its shocks.
rho_, mean_ : float
    The leverage and the mean of returns; 0 unless fitted.
innovation_ : scipy distribution
    The law of eps, in the units of X.
std_errors_ : dict
    Standard errors by parameter name, worked out on first use.
log_likelihood_ : float
    The log-likelihood of the training series, without any penalty.
converged_ : bool
    Whether the optimiser met ``tol``.
n_iter_ : int
    The number of Newton steps of the fit that was kept.
zeros_ : {"observed", "missing"}
    How this model takes zero returns, in any series.
n_features_in_ : int
    The number of columns seen in fit. Either form of X is accepted afterwards.""",
    "spline": """\
n_basis : int, default=41
    The number of B-spline densities, from 5 to 201.
order : int, default=2
    The order of the penalized differences, from 1 to 4.
knots : {"sinh", "equidistant", "quantile"} or array-like, default="sinh"
    "sinh" knots widen toward the tails. An array gives increasing knots in the units
    of X, on both sides of zero, and replaces ``n_basis`` by ``len(knots) - 4``.
penalty : {"weights", "log-ratio"}, default="weights"
    "weights" is the paper's penalty. "log-ratio" shrinks toward a Student-t shape with
    a little extra mass in the tails, shrinks rho slightly, and forecasts better.""",
    "spline_attributes": """\
weights_ : ndarray of shape (n_basis,)
    The weight of each B-spline density.
knots_ : ndarray of shape (n_basis + 4,)
    Density k lives on ``knots_[k : k + 5]``, in the units of X.
lam_ : float
    The lambda of the fit.
edf_ : float
    The effective number of parameters of the density.""",
    "dynamics": """\
phi : float
    The persistence of g, strictly between -1 and 1.
sigma : float
    The standard deviation of the shocks to g.""",
    "extras": """\
rho : float, optional
    The leverage, strictly between -1 and 1. Giving it sets ``leverage=True``.
mean : float, optional
    The mean of returns. Giving it sets ``fit_mean=True``.
**options
    Passed to the constructor.""",
}


def documented(target: _T) -> _T:
    """Replace each line of the docstring that reads ``{name}`` by that section."""
    lines = []
    for line in (target.__doc__ or "").split("\n"):
        text = line.strip()
        section = _SECTIONS.get(text[1:-1]) if text.startswith("{") else None
        lines.append(indent(section, line[: line.index("{")]) if section else line)
    target.__doc__ = "\n".join(lines)
    return target
