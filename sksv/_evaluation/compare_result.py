"""The result of ``compare``."""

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
        Each estimator as it was first fitted.
    losses : dict of DataFrame or ndarray
        For "log_score", "qlike", any "mse", "pinball" and "fz0": the rows of ``X_test`` by the
        models, with NaN on rows that were left out. Lower is better, so "log_score" is minus the
        log density.
    failures : dict
        For each model, the errors of any refits that failed, by their first row.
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
        for n rows, and the p-value is a Student-t's. For sums, which overlap, the variance is
        corrected for its bias, and has ``1.5 * n / (lags + 1)`` degrees of freedom.

        Parameters
        ----------
        a, b : str
            The names of two models.
        loss : {"log_score", "qlike", "mse", "pinball", "fz0"}, default="log_score"
            What the models are judged by. "mse" needs a race with ``realized``.

        Returns
        -------
        table
            One line, of ``model``, ``against``, ``loss``, ``mean_difference``, ``statistic`` and
            ``p_value``. The last three are attributes too. The difference is a's loss less b's, so
            a negative one favours a. The p-value is two-sided.
        """
        names = self["model"].tolist()
        matrix = losses_in_order(self, loss)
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
            A line for each ``parameter``. Each of sksv's models of one series has a column of its
            name, and one of its name and " std_error". NaN is a parameter that it lacks, or a
            standard error that does not exist: its ``summary()`` says why. A ``Garch``'s are its
            ``params_``, for the returns over their standard deviation, which a last line gives:
            multiply its ``mu`` by that, and the ``omega`` of a GARCH or GJR by its square.
        """
        found = {name: estimates_of(model) for name, model in self.models.items()}
        own = {name: each for name, each in found.items() if each is not None}
        if not own:
            raise ValueError("No model of this race is one of sksv's models of one series.")
        parameters = list(dict.fromkeys(key for each in own.values() for key in each.values))
        if any(each.scale != 1 for each in own.values()):  # a note would be lost in an export
            parameters.append(_SCALE)
        columns: dict[str, Any] = {"parameter": parameters}
        for name, each in own.items():
            values = {**each.values, _SCALE: each.scale}
            for label, figures in ((name, values), (f"{name} std_error", each.errors)):
                columns[label] = [figures.get(key, math.nan) for key in parameters]
        with_priors = [name for name, each in own.items() if each.has_priors]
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
            What the models are judged by. "mse" needs a race with ``realized``.
        size : float, default=0.1
            The set holds the best model with probability ``1 - size``.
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
        matrix = losses_in_order(self, loss)
        size = arguments.number("size", size, 0, 1)
        n_boot = arguments.whole("n_boot", n_boot, 10, 100_000)
        rng = arguments.generator(random_state)
        names = self["model"].tolist()
        judged = np.isfinite(matrix).all(axis=0) & (len(matrix) > 0)
        if not judged.any():
            raise ValueError(f"No model has a finite {loss} on every row. Choose another loss.")
        # The test divides by the spread of differences, so twins enter as one.
        distinct, twin_of = np.unique(matrix[:, judged], axis=1, return_inverse=True)
        found = np.ones(1)
        if distinct.shape[1] > 1:
            # Blocks must outlast the overlap of sums. Older tables have no horizon.
            block = max(math.isqrt(len(distinct)), 3 * (self.attrs.get("horizon", 1) - 1))
            test = require("arch.bootstrap", "mcs").MCS(distinct, size, n_boot, block, seed=rng)
            test.compute()
            found = test.pvalues.sort_index().to_numpy().ravel()
        p_values = np.full(len(names), np.nan)
        p_values[judged] = found[twin_of.ravel()]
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
            [] if judged.all() else [f"A model with a p-value of nan has no finite {loss}."],
            included=inside,
            excluded=outside,
            p_values=by_name,
        )


def losses_by(comparison: Comparison, loss: Any) -> ArrayOrFrame:
    """Check the name of a loss, and return its rows by the models."""
    if arguments.is_word(loss, "mse") and "mse" not in comparison.losses:
        raise ValueError("mse is taken against a realized variance. Pass realized= to compare.")
    return comparison.losses[arguments.choice("loss", loss, tuple(comparison.losses))]


def losses_in_order(comparison: Comparison, loss: Any) -> Floats:
    """Do as ``losses_by``, oldest first, and without the rows that were left out."""
    matrix = np.asarray(losses_by(comparison, loss))
    if (order := comparison.attrs.get("time_order")) is not None:
        matrix = matrix[order]
    return matrix[~np.isnan(matrix).all(axis=1)]
