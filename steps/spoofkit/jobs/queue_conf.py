"""Kaldi's queue.conf grammar: from a job's options to the submit command."""

import re
from collections.abc import Iterable, Mapping

from spoofkit.base.errors import SpoofkitError


class QueueConf:
    def __init__(self, lines: Iterable[str], source: str) -> None:
        self._source = source
        self._command = ""
        self._defaults: dict[str, str] = {}
        self._rules: dict[tuple[str, str], str] = {}
        for number, raw in enumerate(lines, 1):
            line = raw.partition("#")[0].strip()
            if match := re.fullmatch(r"command\s+(.+)", line):
                self._command = match[1]
            elif match := re.fullmatch(r"option\s+([^\s=]+)=(\S+)\s*(.*)", line):
                self._rules[match[1].replace("-", "_"), match[2]] = match[3]
            elif match := re.fullmatch(r"default\s+([^\s=]+)=(\S+)", line):
                self._defaults[match[1].replace("-", "_")] = match[2]
            elif line:
                raise SpoofkitError(
                    f"{source} line {number}: cannot read {line!r}. Start it with command, option or default."
                )
        if not self._command:
            raise SpoofkitError(f"{source} has no command line. Add one, such as `command sbatch`.")

    def assume(self, name: str, flags: str) -> None:
        """A rule for any value, where the file has none."""
        self._rules.setdefault((name, "*"), flags)

    def knows(self, name: str) -> bool:
        return any(name == known for known, _ in self._rules)

    def flags(self, name: str, value: str) -> str:
        if (name, value) in self._rules:
            return self._rules[name, value]
        if (name, "*") in self._rules:
            return self._rules[name, "*"].replace("$0", value)
        flag = f"--{name.replace('_', '-')} {value}"
        raise SpoofkitError(f"{self._source} does not say what {flag} means. Add a line `option {name}=* FLAG $0`.")

    def submit_command(self, options: Mapping[str, str]) -> str:
        """Shell text, as in Kaldi."""
        flags = (self.flags(name, value) for name, value in {**self._defaults, **options}.items())
        return " ".join(filter(None, [self._command, *flags]))
