#!/usr/bin/env python3
"""Follow the README and the tutorials in a fresh clone, and put their real output and pictures into the pages.

`<!-- from: TEXT -->` before a text block fills it with the output of the bash block above, from that line on.
It may end in `; lines: N`. `<!-- picture: PATH -->` before an image remakes it from a PNG, a page or a LaTeX table.

This needs the test extra, and Debian's chromium, chromium-driver, pdflatex and pdftoppm. The second tutorial goes
through the Slurm that the tests start, so it also needs that, and root.

Example: docs/tools/remake_output.py docs/tutorial_ablation.md
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from PIL import Image, ImageOps
from steps_of_page import END_OF_BLOCK, as_script

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))
# They share one clone, so the page that edits cmd.sh comes last.
PAGES = [ROOT / "README.md", *(ROOT / f"docs/tutorial_{name}.md" for name in ("recordings", "ablation", "paper"))]
_OUTPUT = re.compile(r"(<!-- from: (?P<start>[^\n]*?)(; lines: (?P<count>\d+))? -->\n```text\n).*?^```", re.M | re.S)
_PICTURE = re.compile(r"<!-- picture: (?P<source>\S+) -->\n!\[.*?\]\((?P<image>.*?)\)")
_SCREEN_PIXELS = (1100, 900)


def _follow(page: Path, clone: Path) -> list[str]:
    """Return the output of each of the page's bash blocks."""
    script = as_script(page)
    with ExitStack() as stack:
        environment = dict(os.environ)
        if "cmd_backend=slurm" in script:
            from jobs.clusters import slurm

            environment |= stack.enter_context(slurm(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        done = subprocess.run(["bash", "-c", script], cwd=clone, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}\n{page} failed.")
    return done.stdout.replace(f"{clone}/", "").split(END_OF_BLOCK)


def _with_output(text: str, outputs: list[str]) -> str:
    def filled(block: re.Match[str]) -> str:
        output = "\n" + outputs[text[: block.start()].count("```bash\n") - 1]
        lines = output[output.index(f"\n{block['start']}") :].strip().splitlines()
        lines = [line.rstrip() for line in lines if not re.match(r"spoofkit \w+: ", line)]  # the standard error's
        shown = "\n".join(lines[: int(block["count"] or len(lines))])
        return f"{block[1]}{shown}\n```"

    return _OUTPUT.sub(filled, text)


def _photograph(page: Path, image: Path) -> None:
    from serving import chromium, set_width

    with chromium() as browser:
        set_width(browser, *_SCREEN_PIXELS)
        browser.get(page.as_uri())
        browser.save_screenshot(str(image))


def _typeset(table: Path, image: Path) -> None:
    """Input the table into a document, as its user would, on the narrowest page that holds it."""
    for centimetres in range(16, 40, 4):
        page = rf"\usepackage[paperwidth={centimetres}cm, margin=5mm]{{geometry}} \pagestyle{{empty}}"
        body = rf"\begin{{document}} \input{{{table.name}}} \end{{document}}"
        document = rf"\documentclass{{article}} \usepackage{{booktabs}} {page} {body}"
        command = ["pdflatex", "-halt-on-error", "-jobname=article", document]
        if b"Overfull" not in subprocess.check_output(command, cwd=table.parent):
            break
    subprocess.run(["pdftoppm", "-r", "130", "-png", "-singlefile", table.with_name("article.pdf"), table], check=True)
    sheet = Image.open(f"{table}.png").convert("L")
    ImageOps.expand(sheet.crop(ImageOps.invert(sheet).getbbox()), 16, "white").save(image)


def remake(page: Path, clone: Path) -> None:
    outputs = _follow(page, clone)
    text = page.read_text()
    page.write_text(_with_output(text, outputs))
    for picture in _PICTURE.finditer(text):
        source = clone / picture["source"]
        make = {".png": shutil.copyfile, ".html": _photograph, ".tex": _typeset}[source.suffix]
        make(source, page.parent / picture["image"])  # type: ignore[operator]


def main(pages: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "spoofkit")
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        (clone / ".venv").symlink_to(sys.prefix)
        for page in pages:
            remake(page, clone)


if __name__ == "__main__":
    if {"-h", "--help"} & set(sys.argv):
        sys.exit(__doc__)
    main([Path(name).resolve() for name in sys.argv[1:]] or PAGES)
