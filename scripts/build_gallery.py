"""A mkdocs hook: runs each script in gallery/, and adds its words, picture, code and output to docs/gallery.md."""

import ast
import io
import runpy
import shutil
import tempfile
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parent.parent


def scripts() -> list[Path]:
    return sorted((ROOT / "gallery").glob("*.py"))


def run(script: Path) -> tuple[str, bytes]:
    """What a script prints, and its one picture."""
    return _run(script, script.stat().st_mtime_ns)


@cache
def _run(script: Path, edited: int) -> tuple[str, bytes]:
    """The time of the last edit is in the key, so that `mkdocs serve` runs only what has changed."""
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), redirect_stdout(io.StringIO()) as printed:
        shutil.copytree(ROOT / "data", "data")
        runpy.run_path(str(script), run_name="__main__")
        pyplot.close("all")
        (picture,) = Path().glob("*.png")
        return printed.getvalue(), picture.read_bytes()


def section(script: Path) -> str:
    source = script.read_text("utf-8")
    module = ast.parse(source)
    question, _, answer = ast.get_docstring(module).partition("\n\n")
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    return (
        f"## {question}\n\n{answer}\n\n![{question}](gallery/{script.stem}.png)\n\n"
        f"```python\n# gallery/{script.name}\n{code}\n```\n\n```text\n{run(script)[0]}```\n"
    )


def on_files(files, config):
    from mkdocs.structure.files import File

    for script in scripts():
        files.append(File.generated(config, f"gallery/{script.stem}.png", content=run(script)[1]))
    return files


def on_page_markdown(markdown, page, **_):
    return "\n".join([markdown, *map(section, scripts())]) if page.file.src_uri == "gallery.md" else markdown
