"""Warnings that point at the user's line, and that refits can collect."""

import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sksv.exceptions import SksvWarning

Caught = tuple[str, type[SksvWarning]]
_PACKAGE = os.path.dirname(__file__) + os.sep
_NUMBER = re.compile(r"[-+]?\d[\d.,e+-]*")
# Unlike warnings.catch_warnings, a context variable is safe among threads.
_collector: ContextVar[list[Caught] | None] = ContextVar("sksv_warnings", default=None)


def warn(message: str, category: type[SksvWarning]) -> None:
    """Warn at the line that called into the package."""
    messages = _collector.get()
    if messages is not None:
        messages.append((message, category))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Caught]]:
    """Gather this package's warnings, which a worker can return to its caller."""
    messages: list[Caught] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn_gathered(
    caught: Mapping[Any, Sequence[Caught]], where: Callable[[list[Any]], str]
) -> None:
    """Warn once of each kind of trouble. ``where`` words the keys of the tasks that met it."""
    first_of_kind: dict[str, Caught] = {}
    keys_of_kind: dict[str, list[Any]] = {}
    for key, found in caught.items():
        for message, category in found:
            # Tasks word the same trouble with different figures, names and details.
            kind = _NUMBER.sub("", message.split(":")[0])
            first_of_kind.setdefault(kind, (message, category))
            keys_of_kind.setdefault(kind, []).append(key)
    for kind, (message, category) in first_of_kind.items():
        distinct_keys = list(dict.fromkeys(keys_of_kind[kind]))
        warn(f"{where(distinct_keys)}: {message}", category)
