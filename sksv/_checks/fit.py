"""Warnings about a finished fit."""

import math

import numpy as np

from sksv._core.grid import GridRule
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.space import SIGMA
from sksv._model.fitting.uncertainty import boundaries
from sksv._utils.findings import warn
from sksv.exceptions import ConvergenceWarning, FitWarning

ON_A_BOUNDARY = "The estimate of"  # how that warning starts
_SURE = 4.0  # standard errors
_GRID_ERROR = 0.1
_MANY_ZEROS = 0.02
_STRAINED = 1.005  # times the widest spread of g that a prior leaves alone


def warn_about(fitter: Fitter, fit: Fit) -> None:
    """Warn if the fit did not converge, rests on a bound, or is bent by the user's grid."""
    stalled = not fit.converged and fit.n_iter < fitter.settings.max_iter
    prior = fit.space.prior
    spread = fit.space.unpack(fit.point).dynamics.spread
    is_held_back = prior is not None and spread > _STRAINED * prior.widest_spread
    is_drawn = fitter.runs_away(fit.space, fit.point) or (
        (stalled or is_held_back) and fitter.zero_share > _MANY_ZEROS
    )
    if is_drawn and fitter.settings.mean_terms.lags:
        warn(
            "The fit is drawn to the values that do not change: the likelihood grows without limit "
            "as their volatility falls, so the estimates mean little. If X is rounded, add uniform "
            "noise of up to half its last digit. For stale prices, pass zeros='missing'.",
            ConvergenceWarning,
        )
    elif is_drawn:
        warn(
            "The fit is drawn to the zero returns: the likelihood grows without limit as their "
            "volatility falls, so the estimates mean little. Pass zeros='missing'.",
            ConvergenceWarning,
        )
    elif stalled:
        fix = "Raise tol, or check for bad values."
        warn(f"The fit did not converge: no step improves it any more. {fix}", ConvergenceWarning)
    elif not fit.converged:
        warn(f"The fit did not converge in {fit.n_iter} steps. Raise max_iter.", ConvergenceWarning)
    for name, cause in boundaries(fit.space, fit.point).items():
        if not _is_ordinary(name, fit):
            warn(f"{ON_A_BOUNDARY} {name} is on a boundary of its range: {cause}.", FitWarning)
    if fitter.design is not None and fitter.design.constant.any():
        names = np.array(fitter.design.names)[fitter.design.constant].tolist()
        warn(
            f"The regressors {names} are constant on the rows that have a return: their effect "
            "cannot be learned, and forecasts ignore them. Leave them out, or fit on rows where "
            "they vary.",
            FitWarning,
        )
    equation = fitter.equation(fit.space.unpack(fit.point))
    # A random walk's estimate is above 1 now and then, but not by this much.
    if equation is not None and equation.largest_root > 1 + 2 / fitter.n_seen:
        warn(
            f"The mean is explosive: it grows by a factor of {equation.largest_root:.4g} each row, "
            "so forecasts over many rows run away. Fit the changes of the series or of its log.",
            FitWarning,
        )
    # A spline has a location of its own.
    lacks_constant = not fitter.settings.fit_mean and "beta" in fit.space.names
    if lacks_constant and fitter.mean_design and fitter.mean_design.need_of_constant > _SURE:
        warn(
            "The mean has no constant, and these rows need one: its other coefficients are bent "
            "to stand in for it. Pass fit_mean=True.",
            FitWarning,
        )
    if fitter.settings.rule != GridRule():
        _check_grid(fitter, fit)


def _is_ordinary(name: str, fit: Fit) -> bool:
    """Tell the boundaries that only the summary mentions."""
    space = fit.space
    low, _ = space.on_bounds(fit.point)
    if name == "level":  # at 0 the model is the one without a level
        return bool(fit.point[space.terms][0] == 0)
    if space.design and name in space.design.terms.recipe.episodic:  # a sound model at either end
        return True
    if name == "nu":  # tails as light as the normal's
        return bool(low[space.names.index("nu")])
    # An offset can explain all the clustering, and leave nothing to g.
    return name in ("phi", "sigma", "rho") and space.design is not None and bool(low[SIGMA])


def _check_grid(fitter: Fitter, fit: Fit) -> None:
    process = fitter.process(fit.space, fit.point)
    dynamics = process.dynamics
    grid = process.grid()
    own = fit.log_likelihood + fitter.n_seen * math.log(fitter.scale)
    error = abs(own - fitter.forecasts(fit.space, fit.point, GridRule())[0])
    off = error > _GRID_ERROR
    effect = f"The log-likelihood is off by {error:.2g}."
    # A grid that bends the estimates can still agree with the integral at the bent ones.
    coarse = grid.spacing > (min(1.3 * dynamics.shock, 0.6) if off else 2 * dynamics.shock)
    if coarse:
        warn(
            f"The grid is too coarse: its cells are {grid.spacing:.2g} wide, and a typical shock "
            f"to the log variance is {dynamics.shock:.2g}. {effect} Raise n_states, or leave it "
            "'auto'.",
            FitWarning,
        )
    if (off and not coarse) or grid.bound < 2 * dynamics.spread:
        warn(
            f"The grid is too narrow: bound is {grid.bound:.3g}, and the log variance has a "
            f"standard deviation of {dynamics.spread:.2g}. {effect} Raise bound and n_states, or "
            "leave them 'auto'.",
            FitWarning,
        )
