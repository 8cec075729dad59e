"""What skysmooth raises and warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class SkysmoothError(Exception):
    """Base of every error that skysmooth raises."""


class InputError(SkysmoothError, ValueError):
    """A file or an argument cannot be used. The message names the cause and the fix."""


class SkysmoothWarning(UserWarning):
    """The result may not be what was meant."""


# Where warnings go instead, in work that a thread or a cluster does for someone else.
held_warnings: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    token = held_warnings.set(messages)
    try:
        yield messages
    finally:
        held_warnings.reset(token)


def warn(message: str) -> None:
    if (held := held_warnings.get()) is not None:
        held.append(message)
    else:
        warnings.warn(message, SkysmoothWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest known name, or nothing."""
    by_spelling = {candidate.casefold().replace("_", ""): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold().replace("_", ""), by_spelling, n=1, cutoff=0.5)
    return f" Did you mean '{by_spelling[close[0]]}'?" if close else ""


def require_choice(name: str, known: Iterable[str], what: str) -> None:
    choices = list(known)
    if name not in choices:
        raise InputError(f"there is no {what} '{name}'.{suggest(name, choices)} Choose from: {', '.join(choices)}.")


def require_positive(value: float | None, what: str) -> None:
    if value is not None and not 0 < value < float("inf"):
        raise InputError(f"{what} must be a positive number, not {value}.")


def require_file(path: Path) -> None:
    if not path.exists():
        siblings = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path} does not exist.{suggest(path.name, siblings) or ' Check the path.'}")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty (0 bytes). Download or save it again.")
