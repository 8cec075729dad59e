"""The examples in the README and the manual run."""

import inspect
import re
import shutil
from typing import get_args

import pytest
from helpers import DATA, ROOT

import skysmooth as ss
from skysmooth.cli import COMMANDS
from skysmooth.interpolators.registry import METHODS
from skysmooth.maps.options import MapOptions, MethodName

EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.slow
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


def test_help_lists_every_option_of_make_map():
    assert all(f"{name} (" in ss.make_map.__doc__ for name in MapOptions.__annotations__)
    assert set(get_args(MethodName)) == set(METHODS)


@pytest.mark.parametrize("name", [name for name in ss.__all__ if inspect.isfunction(getattr(ss, name))])
def test_a_public_function_says_what_it_takes_returns_and_raises_and_has_an_example(name):
    function = getattr(ss, name)
    for heading in ("Args:", "Returns:", "Raises:", "Examples:"):
        assert heading in function.__doc__
    assert all(re.search(rf"\b{argument}\b", function.__doc__) for argument in inspect.signature(function).parameters)


@pytest.mark.parametrize("command", COMMANDS.split())
def test_a_command_s_help_has_an_example_and_no_python_types(command, run):
    text = run(f"{command} --help").out
    assert f"Examples:\n  skysmooth {command}" in text
    assert not re.search(r"<(bool|str|list|path|int|float)| VALUE ", text)
