"""The layout of ``--help``. Typer groups commands only through Rich, which is slow to import and reads markup."""

from itertools import groupby
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Overview(TyperGroup):
    """Lists the commands under their headings."""

    def sections(self) -> dict[str, dict[str, str]]:
        """Under each heading, the first sentence of each command's help."""
        commands: Any = self.commands
        return {
            heading: {name: commands[name].help.partition("\n")[0] for name in names}
            for heading, names in groupby(commands, lambda name: commands[name].rich_help_panel)
        }

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, summaries in self.sections().items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in summaries.items()])


class Command(TyperCommand):
    """Shows each argument as its metavar spells it, without Typer's added brackets and Python types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(p.metavar) for p in self.params if p.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters: list[Any] = self.get_params(ctx)
        arguments = [(p.metavar, p.help) for p in parameters if p.param_type_name == "argument"]
        options = [p.get_help_record(ctx) for p in parameters if p.param_type_name == "option"]
        for heading, rows in (("Arguments", arguments), ("Options", list(filter(None, options)))):
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
