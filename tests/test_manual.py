"""The examples in the README and the manual run."""

import re
import shutil

import pytest
from helpers import DATA, ROOT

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
