"""Each row's loss under four scoring rules. All are lowest, on average, for the true model."""

import numpy as np

from sksv._model.filtering.forecasting import Tail
from sksv._utils.typing import Floats

LOSSES = ("log_score", "qlike", "pinball", "fz0")


def losses(y: Floats, forecasts: dict[str, Floats], tail: Tail) -> dict[str, Floats]:
    """``forecasts`` are one model's, by the names of ``walk_forward``'s columns."""
    alpha = tail.alpha
    loss = -tail.side * y
    variance = forecasts["volatility"] ** 2
    var = forecasts["value_at_risk"]
    # Fissler and Ziegel's loss of degree zero is defined where the shortfall is a loss.
    es = np.where(forecasts["expected_shortfall"] > 0, forecasts["expected_shortfall"], np.nan)
    excess = np.maximum(loss - var, 0.0)
    return {
        "log_score": -forecasts["log_score"],
        "qlike": (y - forecasts.get("mean", 0.0)) ** 2 / variance + np.log(variance),
        "pinball": excess - alpha * (loss - var),
        "fz0": (excess / alpha + var) / es + np.log(es) - 1,
    }
