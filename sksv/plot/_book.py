"""What the pictures of many assets ask of a model: its kind, its rows, and assets by name."""

from collections.abc import Hashable, Iterable
from typing import Any

from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.stream import PanelStream
from sksv._univariate.wrappers import unwrapped
from sksv._utils.findings import collected


def chosen_panel(model: Any) -> PanelForecaster:
    """Return a model of many assets, or the one that a fitted search chose."""
    model = unwrapped(model)
    if isinstance(model, PanelForecaster):
        return model
    if isinstance(model, PanelStream):
        raise TypeError("A stream keeps no past rows to draw. Pass its model, and the rows as X.")
    given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise TypeError(
        f"This takes a fitted model of many assets; got {given}. Pass FactorSV().fit(X) or "
        "MultiSV().fit(X), where X has a column for each asset."
    )


def rows_of(model: PanelForecaster, X: Any, history: Any, **options: bool) -> PanelRows:
    """Read X as the model does, for the labels of a result that has none."""
    with collected():  # the call for the result gives the warnings
        return fitted_panel(model).run(X, history, **options).rows


def is_asset(rows: PanelRows, name: Any) -> bool:
    """Tell the name of an asset of X from anything else, such as a list of names."""
    if isinstance(name, tuple) and not all(isinstance(part, Hashable) for part in name):
        return False
    return isinstance(name, Hashable) and name in set(rows.names)


def items_of(value: Any) -> list[Any] | None:
    """Return what a list, a set or the like holds, and None for a text or a single value."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else None


def member_of(rows: PanelRows, name: Any, argument: str) -> int:
    """Find an asset among those that have a model."""
    members = rows.members
    if not is_asset(rows, name):
        raise ValueError(
            f"{argument} names {name!r:.60}, which is not an asset of X. Choose from "
            f"{rows.names!r:.200}."
        )
    if name in set(members.names):
        return members.names.index(name)
    is_cash = name in members.cash.named(members.layout)
    cause = "is cash, and has no risk" if is_cash else "could not be fitted (see failures_)"
    raise ValueError(f"{argument} names {name!r}, which {cause}. Leave it out.")
