"""Options that take several files after one flag, as a shell gives them for a pattern such as *.flac."""

from typing import Any

from daemon.cli.registry_lists import CommandWithLists

FILES = "FILES"


class CommandWithFiles(CommandWithLists):
    """An option whose metavar is FILES takes every word up to the next option, except the name of a TOML file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = {flag for each in self.params if each.metavar == FILES for flag in each.opts}
        words: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-"):
                flag = name if (name := word.partition("=")[0]) in flags else None
            elif flag and words[-1] != flag and not word.lower().endswith(".toml"):
                words.append(flag)
            words.append(word)
        return super().parse_args(ctx, words)
