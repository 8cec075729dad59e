"""A command's `--help`: what it does, examples, the options that most runs need, and then the rest by subject."""

import inspect
from typing import Any

from typer.core import TyperCommand

from skysmooth.cli.parsing import one_value_a_flag

COMMON = (
    "--value --error --model --control --control-region --estimator --inversion --method --fwhm --pixel --nside "
    "--where --keep --mask --output --plot"
)
LAST_SUBJECTS = ["Columns", "Method", "Grid", "Output", "Resources"]


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, one_value_a_flag(args, self.params))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        words = [own.metavar or "" for own in self.params if own.param_type_name == "argument"]
        formatter.write_usage(ctx.command_path, " ".join([*words, "[OPTIONS]"]))
        text, _, examples = inspect.cleandoc(self.help or "").partition("Examples:")
        formatter.write_paragraph()
        formatter.write_text(text.strip())
        if examples:
            formatter.write("\nExamples:\n")
            formatter.write("".join(f"  {line.strip()}\n" for line in examples.splitlines() if line.strip("\b ")))
        for subject, rows in self._subjects(ctx).items():
            if rows:
                with formatter.section(subject):
                    formatter.write_dl(rows, col_max=32)

    def _subjects(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        params: list[Any] = list(self.get_params(ctx))
        subjects = dict.fromkeys(getattr(own, "rich_help_panel", None) or "Output" for own in params)
        ordered = sorted(subjects, key=lambda name: LAST_SUBJECTS.index(name) if name in LAST_SUBJECTS else -1)
        rows: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", "Common options", *ordered)}
        for own in params:
            text = (own.help or "") + " Required." * (own.required and own.param_type_name == "option")
            if own.param_type_name == "argument":
                rows["Arguments"].append((own.metavar, text))
                continue
            is_common = own.required or own.opts[0] in COMMON.split()
            subject = "Common options" if is_common else getattr(own, "rich_help_panel", None) or "Output"
            flags = ", ".join([*own.opts, *own.secondary_opts])
            rows[subject].append((flags if own.is_flag else f"{flags} {own.metavar or 'VALUE'}", text))
        return rows
