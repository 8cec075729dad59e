"""What typer lacks: groups of options that commands share, flags made from fields, and several values a flag."""

import dataclasses
import functools
import glob
import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from skysmooth.options import declared


def flags_of(*owners: type) -> Any:
    """A group of flags for the fields that those dataclasses declare with `option`, as a command's parameter takes."""
    fields = []
    for name, (own, option) in declared(*owners).items():
        flag = option.flag or f"--{name.replace('_', '-')}"
        shown = typer.Option(
            flag, help=option.help, metavar=option.metavar, rich_help_panel=option.panel, show_default=False
        )
        typed: Any = option.typed or own.type
        fields.append((name, Annotated[typed, shown], None if own.default == () else own.default))
    return dataclasses.make_dataclass(f"{owners[0].__name__}Flags", fields, frozen=True)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's dataclass parameters to typer as their fields, and hand them over as dataclasses again."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: entry.annotation for name, entry in own.items() if dataclasses.is_dataclass(entry.annotation)
    }

    @functools.wraps(command)
    def run(**given: Any) -> None:
        with _using_machine(given):
            built = {
                name: group(**{entry.name: given.pop(entry.name) for entry in dataclasses.fields(group)})
                for name, group in groups.items()
            }
            return command(**given, **built)

    shared = [entry for group in groups.values() for entry in inspect.signature(group).parameters.values()]
    single = [entry for name, entry in own.items() if name not in groups]
    parameters = [entry.replace(kind=entry.KEYWORD_ONLY) for entry in (*single, *shared)]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {entry.name: entry.annotation for entry in parameters}
    return run


@contextmanager
def _using_machine(given: dict[str, Any]) -> Iterator[None]:
    """What goes with the options of resources, for a command that has them."""
    with ExitStack() as stack:
        if memory := given.get("memory"):
            from skysmooth.engine.memory import warning_past

            stack.enter_context(warning_past(memory))
        if "work_dir" in given:
            from skysmooth.engine.compile_ahead import compiling_ahead
            from skysmooth.engine.tiles.checkpoints import work_kept

            stack.enter_context(work_kept())
            stack.enter_context(compiling_ahead(1 if memory else given["threads"]))  # a process costs memory too
        yield


def one_value_a_flag(words: list[str], options: Iterable[Any]) -> list[str]:
    """`--value A B` as `--value A --value B`, for each of a command's options whose help shows several values.

    The values end at the next option, or at a file's name.
    """
    several = {own.opts[0] for own in options if own.multiple and re.search(r" |\.\.\.", own.metavar or "")}
    result: list[str] = []
    flag = None
    for word in words:
        if re.match(r"(?!-inf$)--?[a-zA-Z]|--$", word):
            flag = word if word in several else None
        elif flag and result[-1] != flag:
            flag = None if _is_file(word) else flag
            result += [flag] if flag else []
        result.append(word)
    return result


def _is_file(word: str) -> bool:
    try:
        return ("*" in word and bool(glob.glob(word))) or (  # noqa: PTH207 (the pattern may be absolute)
            Path(word).exists()
            and (Path(word).is_file() or "/" in word or os.sep in word or any(Path(word).glob("*properties")))
        )
    except OSError:
        return False
