"""Help that opens with what a newcomer needs, and has the other flags in groups."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand

from bayestars.cli.flags import FIRST, TITLES


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", "Options", *TITLES)}
        titles = {name: title for title, flags in TITLES.items() for name in flags}
        parameters = self.get_params(ctx)
        few = sum(one.name in titles for one in parameters) < len(FIRST)
        for one in parameters:
            if one.param_type_name == "argument":
                title = "Arguments"
            else:
                title = (
                    "Options" if few or one.name in FIRST else titles.get(one.name or "", "Options")
                )
            sections[title] += filter(None, [one.get_help_record(ctx)])
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
