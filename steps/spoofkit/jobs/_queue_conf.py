"""Kaldi's queue.conf grammar: from a job's options to the submit command."""

import re
from collections.abc import Iterable, Mapping

from spoofkit._errors import SpoofkitError


def submit_command(lines: Iterable[str], source: str, options: Mapping[str, str]) -> str:
    """Shell text, as in Kaldi."""
    command, defaults = "", {}
    rules: dict[tuple[str, str], str] = {}
    for number, raw in enumerate(lines, 1):
        line = raw.partition("#")[0].strip()
        if found := re.fullmatch(r"command\s+(.+)", line):
            command = found[1]
        elif found := re.fullmatch(r"option\s+([^\s=]+)=(\S+)\s*(.*)", line):
            if found[2] == "*" and "$0" not in found[3]:
                raise SpoofkitError(f"{source} line {number}: a rule for any value must use it. Put $0 into it.")
            rules[found[1].replace("-", "_"), found[2]] = found[3]
        elif found := re.fullmatch(r"default\s+([^\s=]+)=(\S+)", line):
            defaults[found[1].replace("-", "_")] = found[2]
        elif line:
            raise SpoofkitError(
                f"{source} line {number}: cannot read {line!r}. Start it with command, option or default."
            )
    if not command:
        raise SpoofkitError(f"{source} has no command line. Add one, such as `command sbatch`.")
    flags = []
    for name, value in {**defaults, **options}.items():
        if (name, value) in rules:
            flags.append(rules[name, value])
        elif (name, "*") in rules:
            flags.append(rules[name, "*"].replace("$0", value))
        else:
            flag = f"--{name.replace('_', '-')} {value}"
            raise SpoofkitError(f"{source} does not say what {flag} means. Add a line `option {name}=* FLAG $0`.")
    return " ".join(filter(None, [command, *flags]))
