"""Enter arch's GARCH models in sksv.compare, through a short adapter.

python examples/benchmarks/compare_with_arch.py
"""

import numpy as np
from arch import arch_model
from scipy import stats
from skfolio.datasets import load_sp500_index
from sklearn.base import BaseEstimator

import sksv


class Garch(BaseEstimator):
    """An arch model with the methods that compare calls. It takes no missing returns."""

    def __init__(self, vol="GARCH", o=0, dist="t"):
        self.vol = vol
        self.o = o
        self.dist = dist

    def fit(self, X, y=None):
        model = self._model(X)
        fits = [model.fit(disp="off", show_warning=False)]
        # From its default start alone, arch can stop at a local optimum.
        for alpha, beta in ((0.05, 0.9), (0.02, 0.975)):
            start = fits[0].params.copy()
            start[["omega", "alpha[1]", "beta[1]"]] = 1 - alpha - beta, alpha, beta
            start[start.index == "gamma[1]"] = 0.0
            start["nu" if self.dist == "t" else "eta"] = 8.0
            fits.append(model.fit(disp="off", show_warning=False, starting_values=start))
        self.params_ = max(fits, key=lambda fit: fit.loglikelihood).params.to_numpy()
        return self

    def score(self, X, y=None, *, history=None):
        return self.score_samples(X, history=history).sum()

    def score_samples(self, X, *, history=None):
        law, shape, mean, volatility = self._forecast(X, history)
        return law.loglikelihood(shape, np.asarray(X) - mean, volatility**2, individual=True)

    def pseudo_residuals(self, X, *, history=None):
        law, shape, mean, volatility = self._forecast(X, history)
        return stats.norm.ppf(law.cdf((np.asarray(X) - mean) / volatility, shape))

    def value_at_risk(self, X, alpha=0.01, *, history=None):
        law, shape, mean, volatility = self._forecast(X, history)
        return -(mean + volatility * law.ppf(alpha, shape))

    def _model(self, X):
        return arch_model(100 * np.asarray(X), vol=self.vol, o=self.o, dist=self.dist)

    def _forecast(self, X, history):
        model = self._model(X if history is None else np.concatenate([history, X]))
        volatility = model.fix(self.params_).conditional_volatility[-len(X) :]
        shape = self.params_[-model.distribution.num_params :]
        return model.distribution, shape, self.params_[0] / 100, volatility / 100


if __name__ == "__main__":
    returns = np.log(load_sp500_index()["SP500"]).diff()
    models = {
        "GARCH-t": Garch(),
        "GJR skew-t": Garch(o=1, dist="skewt"),
        "SVt": sksv.SVt(),
        "SVsp, leverage": sksv.SVsp(leverage=True, fit_mean=True, penalty="log-ratio"),
    }
    print(sksv.compare(models, returns["2000":"2007"], returns["2008":"2013-08-01"]))
