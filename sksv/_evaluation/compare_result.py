"""``Comparison``, the result of ``compare``, with its tests and its table of estimates."""

import math
from typing import Any

import numpy as np

from sksv._evaluation.models import estimates_of
from sksv._evaluation.scoring import diebold_mariano
from sksv._utils import arguments
from sksv._utils.optional import require
from sksv._utils.tables import Table, from_rows
from sksv._utils.typing import ArrayOrFrame, Floats

_SCALE = "returns divided by"


class Comparison(Table):
    """The table of :func:`sksv.compare`, with the losses of each row behind it.

    Attributes
    ----------
    best : str or None
        The name of the model with the highest log score, if any has one.
    models : dict
        Each estimator by name, as it was first fitted. External forecasts are left out.
    losses : dict of DataFrame or ndarray
        For "log_score", "qlike", any "mse", "pinball" and "fz0": a row for each row of ``X_test``
        and a column for each model, with NaN on rows that were left out. Lower is better, so
        "log_score" is minus the log density.
    failures : dict
        For each estimator, the errors of any refits that failed, by the first row that they were
        to forecast. Rows count in time order from the start of ``X_train``.
    horizon : int
        The number of periods in each return that was forecast.
    """

    # These are read from ``attrs``.
    best: str | None
    models: dict[str, Any]
    losses: dict[str, ArrayOrFrame]
    failures: dict[str, dict[int, str]]
    horizon: int

    def test(self, a: str, b: str, loss: str = "log_score") -> Table:
        """Test that two models have the same mean loss, as Diebold and Mariano do.

        The variance is Newey and West's, with ``4 * (n / 100)**(2 / 9) + 3 * (horizon - 1)`` lags
        for n rows, and the p-value is a Student-t's. For a horizon above 1, the variance is
        corrected for its bias, and has ``1.5 * n / (lags + 1)`` degrees of freedom.

        Parameters
        ----------
        a, b : str
            The names of two models.
        loss : {"log_score", "qlike", "mse", "pinball", "fz0"}, default="log_score"
            What the models are judged by. "mse" needs a comparison with ``realized``.

        Returns
        -------
        table
            One row, of ``model``, ``against``, ``loss``, ``mean_difference``, ``statistic`` and
            ``p_value``. The last three are attributes too. The difference is a's loss less b's, so
            a negative one favours a. The p-value is two-sided.
        """
        names = self["model"].tolist()
        matrix = _losses_in_time_order(self, loss)
        columns = []
        for argument, name in (("a", a), ("b", b)):
            columns.append(matrix[:, names.index(arguments.choice(argument, str(name), names))])
            if not (len(matrix) and np.isfinite(columns[-1]).all()):
                raise ValueError(
                    f"{name!r} has no finite {loss} on every row. Choose another loss."
                )
        differences = columns[0] - columns[1]
        statistic, p_value = diebold_mariano(differences, self.attrs.get("horizon", 1))
        facts = {
            "mean_difference": float(differences.mean()),
            "statistic": statistic,
            "p_value": p_value,
        }
        return from_rows([{"model": str(a), "against": str(b), "loss": loss, **facts}], **facts)

    def estimates(self) -> Table:
        """Put the first fits' parameters and standard errors side by side.

        Returns
        -------
        table
            A row for each ``parameter``. Each of sksv's models of one series has two columns:
            "<name>" and "<name> std_error". NaN is a parameter that the model lacks, or a standard
            error that does not exist: the model's ``summary()`` says why. A model with a parameter
            that was given or set by hand has no standard errors. A ``Garch`` shows its ``params_``,
            which are for the returns divided by their standard deviation. A last row gives that
            divisor: multiply ``mu`` by it, and the ``omega`` of a GARCH or GJR by its square.
        """
        candidates = {name: estimates_of(model) for name, model in self.models.items()}
        by_model = {name: each for name, each in candidates.items() if each is not None}
        if not by_model:
            raise ValueError("No model of this comparison is one of sksv's models of one series.")
        parameters = list(dict.fromkeys(key for each in by_model.values() for key in each.values))
        if any(each.scale != 1 for each in by_model.values()):  # a note would be lost in an export
            parameters.append(_SCALE)
        columns: dict[str, Any] = {"parameter": parameters}
        for name, each in by_model.items():
            values = {**each.values, _SCALE: each.scale}
            for label, figures in ((name, values), (f"{name} std_error", each.errors)):
                columns[label] = [figures.get(key, math.nan) for key in parameters]
        with_priors = [name for name, each in by_model.items() if each.has_priors]
        note = f"{', '.join(with_priors)}: priors can outweigh the data on the mean and on coef_."
        return Table(columns, notes=[note] if with_priors else [])

    def mcs(
        self,
        loss: str = "log_score",
        *,
        size: float = 0.1,
        n_boot: int = 1000,
        random_state: Any = 0,
    ) -> Table:
        """Find the model confidence set of Hansen, Lunde and Nason, with arch's bootstrap.

        Parameters
        ----------
        loss : {"log_score", "qlike", "mse", "pinball", "fz0"}, default="log_score"
            What the models are judged by. "mse" needs a comparison with ``realized``.
        size : float, default=0.1
            The set contains the best model with probability ``1 - size``.
        n_boot : int, default=1000
            The number of bootstrap samples.
        random_state : int or NumPy generator, default=0
            Seeds the bootstrap.

        Returns
        -------
        table
            Columns ``model``, ``loss`` (the mean), ``p_value`` and ``included``. The attributes
            ``included`` and ``excluded`` list names, and ``p_values`` is a dict by name. A model
            that lacks this loss is in neither list.
        """
        matrix = _losses_in_time_order(self, loss)
        size = arguments.number("size", size, 0, 1)
        n_boot = arguments.whole("n_boot", n_boot, 10, 100_000)
        rng = arguments.generator(random_state)
        names = self["model"].tolist()
        has_loss = np.isfinite(matrix).all(axis=0) & (len(matrix) > 0)
        if not has_loss.any():
            raise ValueError(f"No model has a finite {loss} on every row. Choose another loss.")
        # The test divides by the standard deviation of loss differences, so models with
        # identical losses enter as one.
        distinct, distinct_index = np.unique(matrix[:, has_loss], axis=1, return_inverse=True)
        distinct_p_values = np.ones(1)
        if distinct.shape[1] > 1:
            # The bootstrap's blocks must be longer than the overlap of multi-period returns.
            # Comparisons that were saved by older versions have no horizon.
            block = max(math.isqrt(len(distinct)), 3 * (self.attrs.get("horizon", 1) - 1))
            test = require("arch.bootstrap", "mcs").MCS(distinct, size, n_boot, block, seed=rng)
            test.compute()
            distinct_p_values = test.pvalues.sort_index().to_numpy().ravel()
        p_values = np.full(len(names), np.nan)
        p_values[has_loss] = distinct_p_values[distinct_index.ravel()]
        by_name = dict(zip(names, p_values.tolist(), strict=True))
        inside = [name for name, p in by_name.items() if p >= size]
        outside = [name for name, p in by_name.items() if p < size]
        return Table(
            {
                "model": names,
                "loss": matrix.mean(axis=0),
                "p_value": p_values,
                "included": p_values >= size,
            },
            f"{100 * (1 - size):g}% model confidence set by {loss}: {', '.join(inside)}",
            [] if has_loss.all() else [f"A model with a p-value of nan has no finite {loss}."],
            included=inside,
            excluded=outside,
            p_values=by_name,
        )


def checked_losses(comparison: Comparison, loss: Any) -> ArrayOrFrame:
    """Check the name of a loss, and return its values, of shape (test rows, models)."""
    if arguments.is_word(loss, "mse") and "mse" not in comparison.losses:
        raise ValueError("mse is taken against a realized variance. Pass realized= to compare.")
    return comparison.losses[arguments.choice("loss", loss, tuple(comparison.losses))]


def _losses_in_time_order(comparison: Comparison, loss: Any) -> Floats:
    """Return a loss on the scored test rows, oldest first, of shape (rows, models)."""
    matrix = np.asarray(checked_losses(comparison, loss))
    if (order := comparison.attrs.get("time_order")) is not None:
        matrix = matrix[order]
    return matrix[~np.isnan(matrix).all(axis=1)]
