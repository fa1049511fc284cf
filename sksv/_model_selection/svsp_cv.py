"""``SVspCV``, which chooses the spline's penalty weight by the paper's cross-validation."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sksv._checks.returns import check_enough, observed
from sksv._checks.stale import ZeroPolicy
from sksv._data.alignment import prepend_history
from sksv._data.columns import SeriesTable
from sksv._data.history import rows_before
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fit, Fitter, Settings
from sksv._model_selection.missing_data_split import MissingDataSplit
from sksv._univariate.fitted.parameters import Parameters
from sksv._univariate.semiparametric import MAX_LAMBDA, BaseSpline, refit_if_off_centre
from sksv._utils import arguments
from sksv._utils.findings import warn
from sksv._utils.messages import Convergence, Misfit
from sksv._utils.parallel import run_all
from sksv._utils.typing import Floats

# Below 2**12 the validation curve is flat enough for noise to win, and forecasts get worse.
_DEFAULT_LAMBDAS = {"weights": 2.0 ** np.arange(12, 22), "log-ratio": 4.0 ** np.arange(10)}


class SVspCV(BaseSpline):
    """SVsp with lambda chosen by the paper's cross-validation.

    It does what ``GridSearchCV`` over ``SVsp`` does, faster: each split is fitted from the largest
    lambda to the smallest, and each fit starts from the previous one. The scores differ where that
    start reaches another local optimum.

    Parameters
    ----------
    lams : array-like, optional
        The candidate penalty weights. The default is the powers of 2 from ``2**12`` to ``2**21``
        for the "weights" penalty, and the powers of 4 from ``4**0`` to ``4**9`` for "log-ratio".
    cv : int, splitter or list of (train, test) row numbers, optional
        The default is 40 splits that each hold out 10% of the returns, seeded by
        ``random_state``, or by 0 if that is None. An int changes their number.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool or None, default=False
        Whether to show a progress bar. With None, it appears once the work has taken two seconds.
    n_basis : int, default=41
        The number of B-spline densities, from 5 to 201.
    order : int, default=2
        The order of the penalized differences, from 1 to 4.
    knots : {"sinh", "equidistant", "quantile"} or array-like, default="sinh"
        "sinh" knots widen toward the tails. An array gives increasing knots in the units
        of X, on both sides of zero, and replaces ``n_basis`` by ``len(knots) - 4``.
    penalty : {"weights", "log-ratio"}, default="weights"
        "weights" is the paper's penalty. "log-ratio" shrinks toward a Student-t shape with
        a little extra mass in the tails, shrinks rho slightly, and forecasts better.
    n_states : int or "auto", default="auto"
        The number of grid points for the log variance g, from 2 to 5,000.
    bound : float or "auto", default="auto"
        The grid for the log variance g covers ``[-bound, bound]``. The paper's grid has 100 states
        and a bound of 5. "auto" keeps the log-likelihood within 0.01 of the exact integral.
    leverage : bool, default=False
        Let volatility respond differently to falls and rises: today's innovation is
        correlated with the shock to tomorrow's log variance.
    fit_mean : bool, default=False
        Fit a constant mean of returns.
    long_memory : bool, default=False
        Let the variance follow a slow moving average of past squared returns.
    measures : list of str or int, optional
        Columns of X that measure volatility and are known at the end of their period: the day's
        range, a realized variance, the VIX close. Each is positive, may be a volatility or a
        variance in any unit, and is NaN or 0 where it is missing. Do not shift them: a forecast
        uses only their earlier values.
    regressors : list of str or int, optional
        Columns of X that are known before their period starts: an earnings flag, hour-of-day
        dummies. Each multiplies that period's variance by ``exp(coef * value)``.
    market : str or int, optional
        The column of X with the market's return in the same period, in any unit, and NaN where it
        is missing. Market falls and large market returns of either sign then raise later
        volatility. It is known only at the end of its period: do not shift it, and give no future
        values.
    lags : int or list of int, default=0
        An autoregression in the mean: a number of lags, or a list such as ``[1, 12]``. A missing
        lag is replaced by its expected value, which widens the forecast.
    mean_regressors : list of str or int, optional
        Columns of X that are known before their period starts, and add to the mean of its return. A
        column may be in ``regressors`` too. Pass their future values in ``future``.
    resume : bool, default=False
        Continue from the training data: when a method gets no ``history=``, the training rows
        that come before X are used to find the volatility at its start.
    zeros : {"auto", "observed", "missing"}, default="auto"
        Whether returns of exactly zero are real, or stale prices to be treated as missing.
        "auto" treats them as missing, with a warning, when they are too many or too clustered
        to come from rounding. Any other heavily repeated value counts as a zero.
    n_init : int, default=1
        The number of starting points of the optimiser. All but the first are random.
    max_iter : int, default=200
        The maximum number of Newton steps from each starting point.
    tol : float, default=1e-6
        Stop when another step is expected to raise the log-likelihood by less than this.
    warm_start : bool, default=False
        Start the optimiser from the previous fit, if there is one, and then ignore ``n_init``.
    random_state : int or NumPy generator, optional
        Seeds the restarts, the splits if ``cv`` is None or an int, and :meth:`sample` and
        :meth:`simulate` when they are given no seed.

    Attributes
    ----------
    cv_results_ : dict
        ``param_lam``, ``params``, ``mean_test_score``, ``std_test_score``, ``rank_test_score`` and
        ``split0_test_score`` onward, as in ``GridSearchCV``.
    weights_ : ndarray of shape (n_basis,)
        The weight of each B-spline density.
    knots_ : ndarray of shape (n_basis + 4,)
        The knots, in the units of X. B-spline density k is non-zero between ``knots_[k]`` and
        ``knots_[k + 4]``.
    lam_ : float
        The penalty weight lambda of the fit.
    edf_ : float
        The effective number of parameters of the density.
    phi_, sigma_ : float
        The autoregressive coefficient of the log variance g, and the standard deviation of
        its shocks.
    rho_, mean_ : float
        The leverage correlation, and the mean of returns (the intercept, if the mean has lags or
        regressors). Each is 0 unless it is fitted or given to ``from_params``.
    coef_ : dict
        The coefficients of the terms that add to the log variance, by name. "level" is the slow
        moving average of past squared returns. A measure such as "range" has "range_1", "range_5"
        and "range_50": its moving averages with those half-lives. A regressor has the name of its
        column. A market column "spy" has "spy_return" and "spy_size", for its recent returns and
        their magnitude. ``AutoSV`` also fits "recent_surprise", for recent returns that were
        unexpectedly large, and "closed_rows", for the period after a closed market.
    mean_coef_ : dict
        The coefficients of the mean's terms: "lag_1" and so on, and the names of
        ``mean_regressors``. ``mean_`` is then the intercept.
    innovation_ : frozen scipy distribution
        The distribution of the innovation eps, in the units of X.
    std_errors_ : dict
        The standard errors of the estimates, by name. They are computed on first use.
    parameter_covariance_ : table
        The covariance matrix of the estimates, with a row and a column for each.
    log_likelihood_ : float
        The log-likelihood of the training series, without any penalty.
    converged_ : bool
        Whether the optimiser converged.
    n_iter_ : int
        The number of Newton steps of the fit that was kept.
    zeros_ : {"observed", "missing"}
        How this model treats zero returns, in new data too.
    n_features_in_ : int
        The number of columns seen in fit. Later input may add or drop a step column.
    feature_names_in_ : ndarray of str
        The names of those columns, if X was a DataFrame whose column names are all strings.

    Examples
    --------
    >>> from sksv import SVspCV
    >>> from sksv.datasets import make_skewed
    >>> model = SVspCV(lams=[1, 2**13, 2**24], cv=10).fit(make_skewed(3000, random_state=0))
    >>> model.lam_
    8192.0
    """

    lams: Any
    cv: Any
    n_jobs: int | None
    verbose: bool | int | None
    cv_results_: dict[str, Any]

    def __init__(
        self,
        lams: Any = None,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: bool | int | None = False,
        n_basis: int = 41,
        order: int = 2,
        knots: Any = "sinh",
        penalty: str = "weights",
        n_states: int | str = "auto",
        bound: float | str = "auto",
        leverage: bool = False,
        fit_mean: bool = False,
        long_memory: bool = False,
        measures: Any = None,
        regressors: Any = None,
        market: Any = None,
        lags: Any = 0,
        mean_regressors: Any = None,
        resume: bool = False,
        zeros: str = "auto",
        n_init: int = 1,
        max_iter: int = 200,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    def _estimate(
        self, fitter: Fitter, series: SeriesTable, zeros: ZeroPolicy, previous: Parameters | None
    ) -> tuple[Fit, dict[str, Any]]:
        lams = self._lambdas()
        pilot = self._pilot()
        tasks = [(*fold, lams, fitter.settings, pilot) for fold in self._folds(series, zeros)]
        results = run_all(_score_lambdas, tasks, self.n_jobs, self.verbose, "Cross-validation")
        scores = np.array([split_scores for split_scores, _ in results])
        unconverged = sum(count for _, count in results)
        means = scores.mean(axis=0)
        lam = float(lams[means.argmax()])
        if unconverged:
            warn(Convergence.FOLDS_UNFINISHED, count=unconverged, n_fits=scores.size)
        # The top of the default log-ratio grid is the Student-t limit: nothing lies beyond it.
        at_limit = self.lams is None and self.penalty == "log-ratio" and lam == lams.max()
        if np.ptp(lams) and lam in (lams.min(), lams.max()) and not at_limit:
            side = "larger" if lam == lams.max() else "smaller"
            may_be_noise = side == "smaller" and self.penalty == "weights"
            caution = " Below 2**12, noise alone can win." if may_be_noise else ""
            warn(Misfit.LAMBDA_AT_AN_END, lam=lam, name=side, caution=caution)
        table = {
            "param_lam": lams,
            "params": [{"lam": value} for value in lams.tolist()],
            **{f"split{i}_test_score": row for i, row in enumerate(scores)},
            "mean_test_score": means,
            "std_test_score": scores.std(axis=0),
            "rank_test_score": rankdata(-means, method="min").astype(np.int32),
        }
        return self._fit_at_lambda(fitter, lam, previous), {"cv_results_": table}

    def _lambdas(self) -> Floats:
        """Return the checked candidate penalty weights, or the default ones."""
        if self.lams is None:
            return _DEFAULT_LAMBDAS[self.penalty].copy()
        lams = arguments.numbers("lams", self.lams, 1)
        for lam in lams.tolist():
            arguments.number("Each of lams", lam, 0, MAX_LAMBDA, "[]")
        return lams

    def _folds(self, series: SeriesTable, zeros: ZeroPolicy) -> list[tuple[Floats, Floats, int]]:
        """Return each split's training matrix, test matrix, and first scored row of the latter.

        Each matrix has one row per period, with NaN in the periods that it leaves out. With
        ``resume=True``, the test matrix begins with the training rows that precede the test rows.
        """
        cv: Any = 40 if self.cv is None else self.cv
        if isinstance(cv, Integral):
            seed = 0 if self.random_state is None else self.random_state
            cv = MissingDataSplit(arguments.whole("cv", cv, 1), random_state=seed)
        if hasattr(cv, "get_n_splits"):
            series = series.take(series.order)
            cv = cv.split(series.matrix_with_steps())
        try:
            splits = [(series.take(np.asarray(a)), series.take(np.asarray(b))) for a, b in cv]
        except (TypeError, IndexError, ValueError) as error:
            raise ValueError(
                "cv must be a number of splits, a splitter, or a list of (train, test) row "
                f"numbers; got {self.cv!r:.60}: {error}"
            ) from error
        if not splits or any(part.values.size == 0 for split in splits for part in split):
            raise ValueError(
                "cv gave no splits, or an empty one. A generator can be used only once."
            )
        folds = []
        for train, test in splits:
            train = replace(train.in_order(), has_steps=True)
            test = replace(test, has_steps=True)
            history = rows_before(train, test) if self.resume else train.take([])
            fitted = zeros.blank_if_missing(train.timeline())
            scored = zeros.blank_if_missing(prepend_history(test, history).timeline())
            check_enough(observed(fitted[:, 0]), " in a split of cv", least=5)
            folds.append((fitted, scored, len(scored) - test.span))
        return folds


def _score_lambdas(
    train: Floats,
    test: Floats,
    first: int,
    lams: Floats,
    settings: Settings,
    pilot: spline_fit.Pilot,
) -> tuple[Floats, int]:
    """Fit ``train`` at each penalty weight in ``lams``, and score ``test`` from row ``first`` on.

    Return the test log-likelihoods in the order of ``lams``, and the number of fits that did not
    converge. ``pilot`` runs the Student-t fit that gives the spline's starting point.
    """
    fitter = Fitter(train, settings)
    space, start = pilot(fitter)
    scores = np.empty(lams.size)
    unconverged = 0
    order = np.argsort(-lams)
    path = spline_fit.follow_lambdas(fitter, space, start, lams[order])
    for i, at_lambda in zip(order, path, strict=True):
        optimum = refit_if_off_centre(fitter, at_lambda, start)
        unconverged += not optimum.converged
        scores[i] = fitter.score(optimum.space, optimum.point, test, first)
    return scores, unconverged
