"""The examples in the README and the manual run, and the public API keeps its promise."""

import inspect
import re
import shutil

import pytest
from helpers import DATA, ROOT

import skysmooth as ss

EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_examples_run_and_show_or_write_something(page, run, tmp_path, capsys):
    shutil.copytree(DATA, "data")
    names = {"__name__": __name__}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            assert capsys.readouterr().out
        else:
            for line in code.replace("\\\n", " ").splitlines():
                assert run(line.removeprefix("skysmooth ")).out


def public_api():
    """One line for each name, argument and option, with its position and default."""
    from typer.main import get_command

    from skysmooth.catalog.reader import ReadOptions
    from skysmooth.cli import app
    from skysmooth.maps.options import MapOptions

    def described(label, thing):
        yield label
        if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
            for place, entry in enumerate(inspect.signature(thing).parameters.values()):
                if not entry.name.startswith("_") and entry.name != "self":
                    default = "" if entry.default is entry.empty else f"={entry.default!r}"
                    position = place if entry.kind == entry.POSITIONAL_OR_KEYWORD else "*"
                    yield f"{label}({position}: {entry.name}{default})"

    for name in ss.__all__:
        thing = getattr(ss, name)
        yield from described(name, thing)
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                yield f"{name}.{member}"
    yield from (
        f"{options.__name__}.{name}" for options in (ReadOptions, MapOptions) for name in options.__annotations__
    )
    for name, command in get_command(app).commands.items():
        yield from (f"skysmooth {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def test_every_pinned_name_and_signature_is_still_there_and_every_public_name_is_pinned():
    pinned = set((ROOT / "tests/public_api.txt").read_text("utf-8").splitlines())
    assert pinned - set(public_api()) == set()
    assert set(ss.__all__) <= pinned
