"""A page as the steps that its reader takes. The tests and remake_output.py both follow them."""

import re
import shlex
from pathlib import Path

END_OF_BLOCK = "== the block ends here =="
_STEP = re.compile(
    r"^Save this as `(?P<file>[\w.]+)`.*?^```\w+\n(?P<content>.*?)^```|^```bash\n(?P<commands>.*?)^```",
    re.MULTILINE | re.DOTALL,
)


def as_script(page: Path) -> str:
    """Return one bash script that saves the page's files and runs its commands. It marks where each block ends."""
    lines = ["set -e", "exec 2>&1"]
    for step in _STEP.finditer(page.read_text()):
        if step["file"]:
            lines.append(f"printf %s {shlex.quote(step['content'])} >{step['file']}")
        else:
            lines += [step["commands"], f"echo {shlex.quote(END_OF_BLOCK)}"]
    return "\n".join(lines)
