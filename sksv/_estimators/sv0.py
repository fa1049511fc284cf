"""The model with normal innovations."""

from typing import Any, Self

from sksv._estimators.parametric import Parametric, check_beta
from sksv._innovations.base import Law
from sksv._innovations.normal import Normal, NormalFamily


class SV0(Parametric):
    """Stochastic volatility with normal innovations.

    ``y = eps * exp(g / 2)``, where g is a Gaussian AR(1) and eps is ``beta`` times a
    standard normal.

    Parameters
    ----------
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
        Seeds the restarts, and :meth:`sample` when that is given no seed.

    Attributes
    ----------
    beta_ : float
        The scale of eps, in the units of X.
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
        The number of columns seen in fit. Either form of X is accepted afterwards.

    Examples
    --------
    >>> from sksv import SV0
    >>> returns = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01).sample(5000, random_state=0)
    >>> model = SV0().fit(returns)
    >>> round(model.phi_, 2), round(model.beta_, 2)
    (0.97, 0.01)
    """

    _family = NormalFamily()

    @classmethod
    def from_params(
        cls,
        phi: float,
        sigma: float,
        beta: float,
        *,
        rho: float | None = None,
        mean: float | None = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        Parameters
        ----------
        phi : float
            The persistence of g, strictly between -1 and 1.
        sigma : float
            The standard deviation of the shocks to g.
        beta : float
            The scale of eps.
        rho : float, optional
            The leverage, strictly between -1 and 1. Giving it sets ``leverage=True``.
        mean : float, optional
            The mean of returns. Giving it sets ``fit_mean=True``.
        **options
            Passed to the constructor.

        Returns
        -------
        SV0
        """
        return cls._from_values(phi, sigma, rho, mean, {"beta_": check_beta(beta)}, options)

    def _law(self) -> Law:
        return Normal(self.beta_)
