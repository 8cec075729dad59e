"""New figures, and saving them."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from skysmooth.errors import InputError
from skysmooth.files import PathLike, atomic

_VECTOR = (".pdf", ".svg", ".eps", ".ps")


def new_figure(width: float, height: float, path: PathLike | None, *, constrained: bool = True) -> Figure:
    """A figure for a file needs no pyplot, so a loop over fields leaks none."""
    layout: Any = "constrained" if constrained else "none"  # matplotlib's stubs lack "none"
    if path is not None:
        check_figure_name(path)
        return Figure((width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def check_figure_name(path: PathLike) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a figure format from the name {path}. End it in .png, .pdf or .svg.")


def finish(figure: Figure, path: PathLike | None, overwrite: bool) -> Figure:
    if path is not None:
        # TrueType keeps a PDF's text selectable; matplotlib's default, Type 3, is refused by some publishers.
        with atomic(path, overwrite=overwrite) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(scratch, dpi=300 if Path(path).suffix.lower() in _VECTOR else 150)
    return figure


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace("$", r"\$")
