"""Help with a command's own options apart from those that all commands share."""

from typing import Any

from typer.core import TyperCommand

SHOWING = "Output"
READING = "Reading tables (worked out from the file unless given)"


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":
                    groups["Arguments"].append((_argument_name(parameter), record[1]))
                else:
                    groups.setdefault(getattr(parameter, "rich_help_panel", None) or "Options", []).append(
                        record
                    )
        for title, records in sorted(
            groups.items(), key=lambda group: {SHOWING: 1, READING: 2}.get(group[0], 0)
        ):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [
            parameter for parameter in self.get_params(ctx) if parameter.param_type_name == "argument"
        ]
        return ["[OPTIONS]", *(f"[{_argument_name(argument)}]" for argument in arguments)]


def _argument_name(argument: Any) -> str:
    return str(argument.metavar or argument.name).strip("[]").upper()
