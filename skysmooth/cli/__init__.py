"""The `skysmooth` command. Each file imports the science only when its command runs, so that `--help` is quick."""

import atexit
import gc
import importlib
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from skysmooth.cli.console import running
from skysmooth.cli.help import Command
from skysmooth.cli.parsing import flattened
from skysmooth.version import __version__

COMMANDS = (
    "demo",
    "fetch",
    "inspect",
    "map",
    "density",
    "extinction",
    "shear",
    "mass",
    "aperture",
    "check",
    "fit",
    "profile",
    "peaks",
    "cloud",
    "spectrum",
    "remake",
    "convert",
    "kernel",
    "compare",
    "forward",
    "plot",
)


def _app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        help="Maps from star and galaxy catalogues that state their own kernel, noise and N_eff.",
        add_completion=False,
        rich_markup_mode=None,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(_top)
    for name in names:
        command = importlib.import_module(f"skysmooth.cli.{name}").command
        app.command(name, cls=Command, short_help=command.__doc__.partition("\n")[0])(flattened(command))
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command. A run builds only its own, which is a tenth of a second quicker."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app(COMMANDS)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"skysmooth {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status: 0 done, 2 bad input or usage, 1 anything else."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # the process is ours, and a short one spends a sixth of its time looking for garbage
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    with running(quiet="--quiet" in words or "-q" in words):
        app = _app([name for name in COMMANDS if name in words[:1]] or COMMANDS)
        app(words, prog_name="skysmooth")
