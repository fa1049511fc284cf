"""Brings the states of older format versions up to today's, in place."""

from importlib.util import find_spec
from typing import Any


def upgrade_sv(state: dict[str, Any], version: int) -> None:
    """Upgrade a stochastic volatility estimator. Format 1 had no offset, and did not resume."""
    if version >= 2:
        return
    state.update(long_memory=False, measures=None, regressors=None, resume=False)
    if "training" not in state:
        return
    state["coef_"] = {}
    state["constants"] = {"columns": (), "offset": None, "aliases": ()}
    if state["training"] is None:
        return
    used = {**state["training"], "redundant": 0}
    used["rows"] = {"matrix": used.pop("returns")[:, None], "steps": None, "dates": None}
    if "shape" in used:
        used["centred"] = used["fit_mean"]
    state["training"] = used


def upgrade_log_returns(state: dict[str, Any], version: int) -> None:
    """Upgrade a ``LogReturns``. Format 1 took one asset, and did not resume."""
    if version >= 2:
        return
    state["resume"] = False
    if "n_features_in_" in state:
        names = ["step", "log_return"][-state["n_features_in_"] :]
        state["training"] = {"names": names, "rows": None, "labels": ()}


def upgrade_panel(state: dict[str, Any], version: int) -> None:
    """Upgrade a model of many assets. In format 2, a constant column failed and was not cash."""
    if "training" in state and "cash" not in state["training"]:
        state["cash_"] = {}
        layout = state["training"]["layout"]
        # It did not keep the kind of its training rows, and took any with labels for pandas.
        from_pandas = bool(layout[0]) and find_spec("pandas") is not None
        state["training"] = {**state["training"], "cash": (), "layout": (*layout, from_pandas)}
