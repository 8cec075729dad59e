"""New figures, and saving them."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from skysmooth.errors import InputError
from skysmooth.files import PathLike, atomic


def new_figure(width: float, height: float, path: PathLike | None) -> Figure:
    """A figure for a file needs no pyplot, so a loop over fields leaks none."""
    if path is not None:
        check_figure_name(path)
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def check_figure_name(path: PathLike) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a figure format from the name {path}. End it in .png, .pdf or .svg.")


def finish(figure: Figure, path: PathLike | None, overwrite: bool, dpi: int = 130) -> Figure:
    if path is not None:
        with atomic(path, overwrite=overwrite) as scratch:
            figure.savefig(scratch, dpi=dpi)
    return figure


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace("$", r"\$")
