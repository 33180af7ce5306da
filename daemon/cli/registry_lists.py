"""The lists of instruments, models and kinds of record in help texts and in the config's template."""

import json
from string import Template
from typing import Any

from typer.core import TyperCommand


def with_lists(text: str) -> str:
    """Replaces $instruments, $models, $quoted_models and $kinds. The registries are slow to import."""
    from acquisition.instruments.registry import INSTRUMENTS
    from daemon.config.prediction import MODEL_NAMES
    from daemon.records import RECORD_TYPES

    return Template(text).safe_substitute(
        instruments=", ".join(INSTRUMENTS),
        models=", ".join(MODEL_NAMES),
        quoted_models=", ".join(map(json.dumps, MODEL_NAMES)),
        kinds=", ".join(RECORD_TYPES),
    )


class CommandWithLists(TyperCommand):
    """Fills in the lists only when the help is shown, so that their slow imports do not delay every command."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for parameter in self.params:
            if "$" in (text := getattr(parameter, "help", None) or ""):
                setattr(parameter, "help", with_lists(text))  # noqa: B010 - its base class has no such attribute
        super().format_help(ctx, formatter)
