"""Slow, plain versions of the model, which share no code with the package."""

import itertools

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline

from sksv import SV0, AutoSV, SVsp, SVt

DISTRIBUTIONS = ("normal", "student", "skewed", "spline")
KNOTS = 0.01 * np.sinh(np.linspace(-3.4, 3.4, 21))
WEIGHTS = 0.6 * stats.norm.pdf(np.arange(17), 9, 1.5) + 0.4 * stats.t.pdf(np.arange(17), 4, 7, 2)
WEIGHTS /= WEIGHTS.sum()


def given_model(distribution, phi=0.95, sigma=0.25, **options):
    if distribution == "normal":
        return SV0.from_params(phi=phi, sigma=sigma, beta=0.01, **options)
    if distribution == "student":
        return SVt.from_params(phi=phi, sigma=sigma, beta=0.01, nu=6, **options)
    if distribution == "skewed":
        # AutoSV has no grid among its arguments, but the dense recursion needs a given one.
        grid = {name: options.pop(name) for name in ("n_states", "bound") if name in options}
        kind = type("AutoSVOnGrid", (AutoSV,), grid) if grid else AutoSV
        return kind.from_params(phi=phi, sigma=sigma, beta=0.01, nu=7, skew=-0.2, **options)
    return SVsp.from_params(phi=phi, sigma=sigma, weights=WEIGHTS, knots=KNOTS, **options)


class SplineDistribution:
    def __init__(self, knots, weights):
        self.parts = []
        for k, weight in enumerate(weights):
            element = BSpline.basis_element(knots[k : k + 5])
            area = element.integrate(knots[k], knots[k + 4])
            self.parts.append((knots[k], knots[k + 4], element, weight / area))

    def pdf(self, x):
        return sum(
            w * np.where((a < x) & (x < b), f(np.clip(x, a, b)), 0) for a, b, f, w in self.parts
        )

    def cdf(self, x):
        integrals = ((a, b, f.antiderivative(), w) for a, b, f, w in self.parts)
        return sum(w * (f(np.clip(x, a, b)) - f(a)) for a, b, f, w in integrals)

    def logpdf(self, x):
        return np.log(np.maximum(self.pdf(x), 1e-300))

    def sf(self, x):
        return 1 - self.cdf(x)


class SkewedDistribution:
    """arch's skewed t, which has unit variance, at a model's scale."""

    def __init__(self, model):
        from arch.univariate import SkewStudent

        nu = model.nu_
        skew = model.skew_
        self.arch = SkewStudent()
        mean = 2 * skew * 2 * stats.t(nu).expect(lb=0)
        self.scale = model.beta_ * np.sqrt((1 + 3 * skew**2) * nu / (nu - 2) - mean**2)
        self.shape = np.array([nu, skew])

    def logpdf(self, x):
        flat = np.ravel(x)
        logs = self.arch.loglikelihood(self.shape, flat, np.full(flat.size, self.scale**2), True)
        return logs.reshape(np.shape(x))

    def cdf(self, x):
        values = self.arch.cdf(np.nan_to_num(np.ravel(x)) / self.scale, self.shape)
        return values.reshape(np.shape(x)) + 0 * x

    def sf(self, x):
        return self.arch.cdf(-np.ravel(x) / self.scale, self.shape * [1, -1]).reshape(np.shape(x))


def distribution_of(model):
    if hasattr(model, "skew_"):
        return SkewedDistribution(model)
    if hasattr(model, "weights_"):
        return SplineDistribution(model.knots_, model.weights_)
    return (
        stats.t(model.nu_, 0, model.beta_) if hasattr(model, "nu_") else stats.norm(0, model.beta_)
    )


class Dense:
    """The model on a grid, with full transition matrices."""

    def __init__(self, model, y, n_states, bound, offsets=0.0):
        self.model = model
        self.distribution = distribution_of(model)
        self.seen = ~np.isnan(y)
        self.g = (np.arange(n_states) + 0.5) * 2 * bound / n_states - bound
        start = stats.norm.pdf(self.g, 0, model.sigma_ / np.sqrt(1 - model.phi_**2))
        self.start = start / start.sum()
        self.total = self.g + (offsets + np.zeros(y.size))[:, None]
        eps = np.nan_to_num(y - model.mean_)[:, None] * np.exp(-self.total / 2)
        self.logs = np.where(
            self.seen[:, None], self.distribution.logpdf(eps) - self.total / 2, 0.0
        )
        self.plain = self._rows(model.phi_ * self.g, model.sigma_)
        if model.rho_:
            tails = np.where(eps < 0, self.distribution.cdf(eps), self.distribution.sf(eps))
            self.z = stats.norm.ppf(np.maximum(tails, 1e-300)) * np.where(eps < 0, 1, -1)

    def _rows(self, means, width):
        exponents = -0.5 * ((self.g - means[:, None]) / width) ** 2
        rows = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return rows / rows.sum(axis=1, keepdims=True)

    def transition(self, t):
        phi = self.model.phi_
        sigma = self.model.sigma_
        rho = self.model.rho_
        if not (rho and self.seen[t]):
            return self.plain
        return self._rows(phi * self.g + sigma * rho * self.z[t], sigma * np.sqrt(1 - rho**2))

    def filter(self):
        """Return each day's log density and predicted distribution, and that of the day after."""
        state = self.start
        scores = []
        predicted = []
        for t, logs in enumerate(self.logs):
            predicted.append(state)
            joint = state * np.exp(logs - logs.max())
            scores.append(np.log(joint.sum()) + logs.max())
            state = joint / joint.sum() @ self.transition(t)
        return np.array(scores), np.array(predicted), state

    def paths(self):
        """Return every path of g, and its joint density with the returns."""
        n = len(self.logs)
        paths = np.array(list(itertools.product(range(self.g.size), repeat=n)))
        joint = self.start[paths[:, 0]] * np.exp(self.logs[np.arange(n), paths].sum(axis=1))
        for t in range(n - 1):
            joint *= self.transition(t)[paths[:, t], paths[:, t + 1]]
        return self.g[paths], joint


def plain_offsets(model, training, rows):
    """Work out the offsets of docs/columns.md, for the columns ret, m and event."""
    y = training["ret"].dropna().to_numpy()
    centre = y.clip(*np.quantile(y, [0.1, 0.9])).mean() if model.mean_ else 0.0
    sizes = np.sort(np.abs(y - centre))
    cap = min(sizes[-2 - y.size // 200], 4 * sizes[-1 - y.size // 10])
    typical = np.sqrt(np.mean(np.minimum(sizes, cap) ** 2))

    def levels(returns):
        square = 1.0
        weight = 10.0
        out = [(0.0, 10.0)]
        for value in returns:
            weight = max(weight * 0.5**0.02, 10) if np.isnan(value) else weight * 0.5**0.02 + 1
            if not np.isnan(value):
                square += (min(((value - centre) / typical) ** 2, 36 * square) - square) / weight
            out.append((np.log(square), weight))
        return np.array(out).T

    known = training["m"].to_numpy() > 0
    logs = np.log(training["m"][known].to_numpy())
    before = levels(training["ret"])[0][:-1][known]
    logs = logs.clip(*np.quantile(logs, [0.005, 0.995]))
    slope = max(np.cov(logs, before, bias=True)[0, 1] / (before.var() + 0.01), 0)
    middle = logs.mean() - slope * before.mean()
    spread = logs.std()
    level, weights = levels(rows["ret"])
    means = np.zeros(3)
    coef = model.coef_
    out = []
    for t, (measure, event) in enumerate(zip(rows["m"], rows["event"], strict=True)):
        own = means @ [coef["m_1"], coef["m_5"], coef["m_50"]]
        out.append(coef["level"] * level[t] + own + coef["event"] * event)
        if measure > 0:
            x = np.clip((np.log(measure) - middle) / spread, means[0] - 5, means[0] + 5)
            rates = np.maximum(1 - 0.5 ** (1 / np.array([1, 5, 50])), 1 / weights[t + 1])
            means = means + rates * (x - means)
        else:
            means = slope / spread * level[t + 1] + 0.5**0.05 * (means - slope / spread * level[t])
    return np.array(out)


class PlainRecursion:
    """The correlation of docs/many-assets.md, in plain matrices."""

    def __init__(self, target, a, b, c, d):
        self.target = target
        self.q = target
        self.k = 1.0
        self.parameters = (a, b, c, d)
        self.v = np.linalg.eigh(target)[1][:, -1]

    @staticmethod
    def scaled(q):
        return q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))

    def correlation(self):
        loadings = self.scaled(self.q) @ self.v
        return self.scaled(
            self.scaled(self.q) + (self.k - 1) * np.outer(loadings, loadings) / (self.v @ loadings)
        )

    def update(self, z):
        a, b, c, d = self.parameters
        seen = ~np.isnan(z)
        s = self.target
        gain = s[:, seen] @ np.linalg.inv(s[np.ix_(seen, seen)])
        x = gain @ z[seen].clip(-6, 6)
        product = np.outer(x, x) + s - gain @ s[seen]
        self.k = (
            1
            - c
            - d
            + c * (self.v @ product @ self.v) / (self.v @ self.scaled(self.q) @ self.v)
            + d * self.k
        )
        self.q = (1 - a - b) * s + a * product + b * self.q
