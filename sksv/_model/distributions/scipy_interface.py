"""A ``scipy.stats`` interface to the distributions of eps that scipy lacks."""

from collections.abc import Callable
from itertools import pairwise
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from sksv._utils.saving import CallOnUnpickle, saved_class
from sksv._utils.typing import Floats

# A public model's name, and the positional and keyword arguments that its ``from_params`` takes,
# after phi and sigma, to build a distribution of eps.
FromParamsCall = tuple[str, tuple[Any, ...], dict[str, Any]]


class ScipyDistribution(stats.rv_continuous):
    """A scipy continuous distribution that wraps one of this package's distributions of eps.

    The wrapped ``Distribution`` must also have ``moment``, and ``from_params_call`` for pickling.
    """

    def __init__(self, distribution: Any, **options: Any) -> None:
        self.distribution = distribution
        super().__init__(**options)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: Any = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> float:
        """Return the expected value of ``func``, with the arguments of scipy's ``expect``.

        The integral is taken in pieces, in units of the distribution's scale, which may be far from
        1.
        """
        eps_scale = self.distribution.scale
        unit = eps_scale * scale
        low = -np.inf if lb is None else (lb - loc) / unit
        high = np.inf if ub is None else (ub - loc) / unit
        inner = np.sinh(np.linspace(-10, 10, 41))
        ends = [low, *inner[(inner > low) & (inner < high)], high]

        def integrand(x: float) -> float:
            value = loc + x * unit
            density = eps_scale * float(self._pdf(np.array([x * eps_scale]))[0])
            return density * (value if func is None else func(value))

        options = {"epsabs": 0.0, "epsrel": 1e-7, "full_output": True, **options}
        total = sum(integrate.quad(integrand, a, b, **options)[0] for a, b in pairwise(ends))
        if conditional:
            a = low * eps_scale
            b = high * eps_scale
            total /= self.sf(a) - self.sf(b) if low > 0 else self.cdf(b) - self.cdf(a)
        return np.float64(total)

    def __reduce__(self) -> Any:
        # Only public names may be saved, and a model is the public way to a distribution.
        model, parameters, options = self.distribution.from_params_call()
        build = methodcaller("from_params", 0.0, 1.0, *parameters, **options)
        return attrgetter("innovation_.dist"), (
            CallOnUnpickle(build, CallOnUnpickle(saved_class, model)),
        )

    def _updated_ctor_param(self) -> dict[str, Any]:
        # scipy's hook for subclasses with arguments of their own: freezing makes a new instance.
        return {**super()._updated_ctor_param(), "distribution": self.distribution}

    def _pdf(self, x: Floats) -> Floats:
        density = self.distribution.density(np.asarray(x))
        return np.exp(density) if self.distribution.in_logs else density

    def _logpdf(self, x: Floats) -> Floats:
        density = self.distribution.density(np.asarray(x))
        return density if self.distribution.in_logs else np.log(density)

    def _cdf(self, x: Floats) -> Floats:
        tail = np.exp(self.distribution.log_tail(np.asarray(x)))
        return np.where(x > 0, 1 - tail, tail)

    def _sf(self, x: Floats) -> Floats:
        tail = np.exp(self.distribution.log_tail(np.asarray(x)))
        return np.where(x > 0, tail, 1 - tail)

    def _ppf(self, q: Floats) -> Floats:
        return self.distribution.ppf(q)

    def _isf(self, q: Floats) -> Floats:
        return -self.distribution.mirrored().ppf(q)

    def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        return self.distribution.draw(size, random_state)

    def _munp(self, n: int) -> float:
        return self.distribution.moment(int(n))

    def _entropy(self) -> float:
        u = np.linspace(-20, 20, 40_001)
        scale = self.distribution.scale
        density = scale * self._pdf(scale * np.sinh(u))
        return integrate.trapezoid(special.entr(density) * np.cosh(u), u) + np.log(scale)
