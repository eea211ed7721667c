"""The examples of the README and the docs, as a user would copy them."""

import re
import runpy

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("egs/*/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


as_script = runpy.run_path(str(ROOT / "docs/tools/steps_of_page.py"))["as_script"]


def promised_lines(program):
    """What the comment after a print says that it prints."""
    return re.findall(r"^print\(.*\)  # (.*)", program, re.MULTILINE)


_SAVED = r"^Save this as `(\w+\.py)`.*?^```python\n(.*?)^```"
OWN_FILES = dict(re.findall(_SAVED, (ROOT / "docs/own_method.md").read_text(), re.MULTILINE | re.DOTALL))
OWN_NETWORK = OWN_FILES["my_net.py"]
(OWN_COMMANDS,) = blocks(ROOT / "docs/own_method.md", "bash")
