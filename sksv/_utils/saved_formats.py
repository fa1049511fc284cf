"""Functions that upgrade a state saved in an older format version to the current one, in place."""

import math
from importlib.util import find_spec
from typing import Any


def upgrade_sv(state: dict[str, Any], version: int) -> None:
    """Upgrade a stochastic volatility estimator's saved state from format ``version``, in place."""
    if version < 2:
        _sv_to_format_2(state)
    if version < 3:
        state.update(market=None, lags=0, mean_regressors=None)
    if version < 3 and "constants" in state:
        _sv_to_format_3(state)
    if version < 4 and "constants" in state:
        state["constants"] = {**state["constants"], "priors": None}


def _sv_to_format_2(state: dict[str, Any]) -> None:
    """Upgrade an SV estimator's saved state from format 1 to format 2, in place.

    Format 1 had no observed terms in the log variance (the offset), and no ``resume`` argument.
    """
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


def _sv_to_format_3(state: dict[str, Any]) -> None:
    """Upgrade a fitted SV model's state from format 2 in place, copying settings to "constants".

    Format 2 saved the settings with the training rows. A model without training rows read them from
    its constructor's arguments.
    """
    used = state["training"]
    if used is None:
        asked = [state.get(name, "auto") for name in ("n_states", "bound")]
        used = {**state, "grid": tuple(None if isinstance(x, str) else x for x in asked)}
    # AutoSV has no such arguments: both are always on.
    settings = {"grid": used["grid"], **{x: used.get(x, True) for x in ("leverage", "fit_mean")}}
    # "relearn" has the offset's constants computed again on opening: format 2 lacks the ranges of
    # the regressors, and its regressions for the measures may not be stationary.
    state["constants"] = {**state["constants"], **settings, "equation": None, "relearn": True}
    state["mean_coef_"] = {}


def upgrade_auto_sv(state: dict[str, Any], version: int) -> None:
    """Upgrade, in place, the entries of a saved state that only an ``AutoSV`` has."""
    if version < 4:
        state["fit_mean"] = True
    if "constants" not in state:
        return
    if version < 3:
        state.update(crash_down_=0.0, crash_up_=0.0)
    if version < 4:
        state["constants"]["priors"] = {
            "mean_is_near_zero": False,
            "all_are_student": True,
            "log_sigma_widths": (0.6, 0.5),
            "largest_surprise": 40.0,
            "widest_spread": math.inf,
        }


def upgrade_factor_sv(state: dict[str, Any], version: int) -> None:
    """Upgrade a ``FactorSV``'s saved state in place. Format 3 had no contagion coefficient."""
    if version < 4 and "constants" in state:
        recipe = {**state["constants"]["recipe"], "contagion": 0.0}
        state["constants"] = {**state["constants"], "recipe": recipe}


def upgrade_log_returns(state: dict[str, Any], version: int) -> None:
    """Upgrade a saved ``LogReturns`` in place. Format 1 took one asset and had no ``resume``."""
    if version >= 2:
        return
    state["resume"] = False
    if "n_features_in_" in state:
        names = ["step", "log_return"][-state["n_features_in_"] :]
        state["training"] = {"names": names, "rows": None, "labels": ()}


def upgrade_panel(state: dict[str, Any], version: int) -> None:
    """Upgrade the saved state of a model of many assets from format ``version``, in place.

    In format 2, a constant column counted as a failed fit, and not as cash.
    """
    if version < 3 and "training" in state:
        state["cash_"] = {}
        layout = state["training"]["layout"]
        # Format 2 did not record whether X was a pandas object, and assumed so if it had labels.
        from_pandas = bool(layout[0]) and find_spec("pandas") is not None
        state["training"] = {
            **state["training"],
            "cash": (),
            "track_record": None,
            "layout": (*layout, from_pandas),
        }
