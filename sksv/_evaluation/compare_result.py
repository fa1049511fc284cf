"""The result of ``compare``."""

import math
from typing import Any

import numpy as np

from sksv._evaluation.scoring import LOSSES
from sksv._utils import arguments
from sksv._utils.optional import require
from sksv._utils.tables import Table


class Comparison(Table):
    """The table of :func:`sksv.compare`, with the losses of each row behind it.

    Attributes
    ----------
    best : str
        The name of the model with the highest log score.
    models : dict
        Each model as it was first fitted.
    losses : dict of DataFrame or ndarray
        For "log_score", "qlike", "pinball" and "fz0": the rows of ``X_test`` by the models, with
        NaN on rows that were left out. Lower is better, so "log_score" is minus the log density.
    failures : dict
        For each model, the errors of any refits that failed, by their first row.
    horizon : int
        The number of returns in each sum that was forecast.
    """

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
        loss : {"log_score", "qlike", "pinball", "fz0"}, default="log_score"
            What the models are judged by.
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
        matrix = np.asarray(self.losses[arguments.choice("loss", loss, LOSSES)])
        size = arguments.number("size", size, 0, 1)
        n_boot = arguments.whole("n_boot", n_boot, 10, 100_000)
        rng = arguments.generator(random_state)
        names = self["model"].tolist()
        if (order := self.attrs.get("time_order")) is not None:
            matrix = matrix[order]
        matrix = matrix[~np.isnan(matrix).all(axis=1)]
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
