"""The questions and messages of `commission`, on a terminal or for a script."""

import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

from daemon.cli.common import print_table
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from daemon.station.commissioning.dialogue import QUESTIONS, Row, T


class ConsoleDialogue:
    """An answer comes from `answers` (NAME=VALUE), else with `defaults` from its default, else from standard input."""

    def __init__(self, answers: Sequence[str], defaults: bool, as_json: bool) -> None:
        self._defaults, self._as_json, self._step = defaults, as_json, ""
        self._answers: dict[str, str] = {}
        self._answered_ports: set[str] = set()
        for each in answers:
            name, has_value, self._answers[each.partition("=")[0]] = each.partition("=")
            try:
                one_of(name.partition(".")[0], QUESTIONS)
            except ValueError as error:
                raise StationError(f"--answer: {error}") from None
            if not has_value:
                raise StationError(f"--answer: expected NAME=VALUE, not {each!r}")

    def begin(self, step: str, title: str) -> None:
        self._step = step
        self._print("step", f"\n{title}", text=title)

    def say(self, text: str) -> None:
        self._print("message", text, text=text)

    def table(self, headers: Sequence[str], rows: Sequence[Row]) -> None:
        if self._as_json:
            self._print("table", "", headers=headers, rows=rows)
        else:
            print_table(headers, rows)

    def ask(self, name: str, question: str, parse: Callable[[str], T], default: str | None = None) -> T:
        given = self._answers.get(name, self._answers.get(name.partition(".")[0], default if self._defaults else None))
        if given is not None:
            return self._use(name, question, parse, given)
        while True:
            prompt = f"{question} [{default}] " if default else f"{question} "
            self._print("question", prompt, end="", name=name, text=question, default=default)
            if not (line := sys.stdin.readline()):
                print(file=sys.stderr)
                raise StationError(f"no answer came; in a script, give --answer {name}=VALUE")
            try:
                if text := line.strip() or default:
                    return parse(text)
            except ValueError as error:
                self.say(f"That cannot be used: {error}.")

    def _use(self, name: str, question: str, parse: Callable[[str], T], given: str) -> T:
        # A port is asked for until the instrument answers, so the same answer again would never end.
        if name in self._answered_ports:
            raise StationError(f"--answer {name}={given} did not help")
        if name.startswith("port"):
            self._answered_ports.add(name)
        self._print("answer", f"{question} {given}", name=name, text=question, answer=given)
        try:
            return parse(given)
        except ValueError as error:
            raise StationError(f"--answer {name}: {error}") from None

    def _print(self, event: str, plain: str, end: str = "\n", **fields: Any) -> None:
        if self._as_json:
            print(json.dumps({"event": event, "step": self._step} | fields), flush=True)
        else:
            print(plain, end=end, flush=True)
