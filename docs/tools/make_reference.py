#!/usr/bin/env python3
"""Write docs/reference_*.md from the programs' help, the shipped configs and the public names.

With --check, it only fails if a page is out of date.
"""

import dataclasses
import importlib
import inspect
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from spoofkit.cli.main import COMMANDS
from spoofkit.pretrained.table import IMPORTED_BY_HAND, PRETRAINED

ROOT = Path(__file__).resolve().parents[2]
_NOTICE = "`docs/tools/make_reference.py` generates this page from the code."
_PACKAGES = ("spoofkit", *(f"spoofkit.{name}" for name in ("audio", "features", "scoring", "nnet", "augment")))
_TYPED_SCRIPTS = (
    *("train_nnet", "train_[gis]*", "prepare_data", "make_feats", "score", "calibrate", "fuse_scores"),
    *("compute_metrics", "make_report", "export_scores", "extract_vectors", "join_asv_scores", "plot_attention"),
    *("adapt", "detect", "evaluate", "import_model"),
)
_ALL_SCRIPTS = ("steps/*.sh", "local/*.py", "utils/[!_]*")
_OPTION = re.compile(r"  (?P<flag>--[\w-]+)(?:[= ](?P<default>\S*))? +(?P<help>.*)")


def _as_text(text: str) -> str:
    """Escape what Markdown would take for markup, except inside backticks."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = (re.sub(r"([*\[\]]|(?<!\w)_)", r"\\\1", part).replace("<", "&lt;") for part in parts[::2])
    return "`".join(parts).replace("|", "&#124;")


def _as_code(text: str) -> str:
    return f"`{text}`" if text else ""


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def _prose(text: str) -> Iterator[str]:
    """Yield the paragraphs of a help or a docstring. Commands and indented lines stay as they are."""
    for paragraph in re.split(r"\n\n+|\n(?=Example: )|(?<=\A)(Usage: .*)\n", text.strip()):
        if paragraph and re.match("Usage: |Example: | ", paragraph):
            yield "```text\n" + paragraph.removeprefix("Usage: ").removeprefix("Example: ").strip("\n") + "\n```"
        elif paragraph and paragraph.strip():
            yield _as_text(paragraph)


def _scripts(*patterns: str) -> list[str]:
    files = dict.fromkeys(path for pattern in patterns for path in sorted(ROOT.glob(pattern)))
    return [str(path.relative_to(ROOT)) for path in files if os.access(path, os.X_OK)]


def _typed_programs() -> list[str]:
    """The training programs come before the other scripts, since their options are those of --systems."""
    scripts = _scripts(*(f"local/{name}.py" for name in _TYPED_SCRIPTS), "utils/*_data*.sh", "utils/install.sh")
    return [*(f"spoofkit {command}" for command in COMMANDS), "./run.sh", *scripts]


def _help_of(program: str) -> str:
    command = [*program.split(), "--help"]
    return subprocess.run(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=True
    ).stdout.decode()


def _option_row(line: str) -> list[str]:
    option = _OPTION.fullmatch(line)
    assert option, line
    default = "may be repeated" if option["default"] == "..." else _as_code(option["default"] or "")
    return [_as_code(option["flag"]), default, _as_text(option["help"])]


def commands_page() -> Iterator[str]:
    yield "# Commands and options"
    yield f"{_NOTICE} It has the programs that you type. [Those that the recipe calls](reference_steps.md) are apart."
    yield from _describe_programs(_typed_programs())


def steps_page() -> Iterator[str]:
    yield "# Steps of the recipe"
    yield f"{_NOTICE} `run.sh` calls these programs. You need them only to repeat a job, or to write a recipe."
    typed = _typed_programs()
    yield from _describe_programs([name for name in _scripts(*_ALL_SCRIPTS) if name not in typed])


def _describe_programs(programs: list[str]) -> Iterator[str]:
    yield (
        "The Python programs take `--name=value`, `--name value`, and `--config=FILE` with one option a line. "
        "The shell scripts take only `--name value`. A group that programs share is listed once."
    )
    first_with: dict[str, str] = {}
    with ThreadPoolExecutor() as pool:
        helps = list(pool.map(_help_of, programs))
    for program, text in zip(programs, helps, strict=True):
        description, *groups = re.split(r"\n\n(?=\S[^\n]*:\n  --)", text)
        yield f"## {program}"
        yield from _prose(description)
        shared: dict[str, list[str]] = {}
        for group in groups:
            heading, *lines = re.sub(r"\n {3,}", " ", group).strip().splitlines()
            heading = heading.removesuffix(":").partition(" (")[0]
            rows = [_option_row(line) for line in lines if not line.startswith("  --config=FILE")]
            if len(rows) > 2 and (first := first_with.setdefault(group.strip(), program)) != program:
                shared.setdefault(first, []).append(f"*{heading}*")
            elif rows:
                yield _table([heading, "Default", "Meaning"], rows)
        for first, headings in shared.items():
            anchor = re.sub(r"[./]", "", first).replace(" ", "-")
            yield f"It also takes these groups of [{first}](#{anchor}): {', '.join(headings)}."


def _config_row(path: Path) -> list[str]:
    lines = path.read_text().splitlines()
    opening = re.match(r"(#.*\n)*", path.read_text())
    about = re.sub(r"(?m)^# ?", "", opening[0]) if opening else ""
    options = [line.partition("#")[0].strip().removeprefix("--") for line in lines if line.startswith("--")]
    return [_as_code(path.stem), _as_text(about), _as_text(", ".join(options))]


def configs_page() -> Iterator[str]:
    yield "# Configs and pretrained models"
    yield f"{_NOTICE} [Choose systems](train.md#choose-systems) explains how configs build on one another."
    for folder, title in (("systems", "Systems"), ("features", "Front ends"), ("corpora", "Corpora")):
        yield f"## {title}"
        rows = list(map(_config_row, sorted(ROOT.glob(f"conf/{folder}/*.conf"))))
        yield _table([f"`conf/{folder}`", "What it is", "Options"], rows)
    for title, models in (("Pretrained models", PRETRAINED), ("Models that you import by hand", IMPORTED_BY_HAND)):
        yield f"## {title}"
        yield "These EERs are the published ones, and we have not repeated them."
        rows = [
            [f"[{name}]({row.address})", *map(_as_text, (row.size, row.training_data, row.licence, row.published))]
            for name, row in models.items()
        ]
        yield _table(["Name", "Size", "Training data", "Licence", "Published"], rows)


def _signature(thing: Any) -> str:
    parameters = [parameter for parameter in inspect.signature(thing).parameters.values() if parameter.name != "self"]
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def _describe(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    is_exception = inspect.isclass(thing) and issubclass(thing, Exception)
    if callable(thing) and not is_exception and not dataclasses.is_dataclass(thing):
        yield f"```text\n{name.rpartition('.')[2]}{_signature(thing)}\n```"
    yield from _prose(inspect.cleandoc(thing.__doc__ or ""))
    if dataclasses.is_dataclass(thing):
        yield f"Its fields are {', '.join(_as_code(field.name) for field in dataclasses.fields(thing))}."
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        is_public = key in getattr(thing, "__all__", [key]) and not key.startswith("_")
        if is_public and (inspect.isfunction(member) or isinstance(member, property)):
            yield from _describe(f"{name}.{key}", member)


def python_page() -> Iterator[str]:
    yield "# Public Python names"
    yield f"{_NOTICE} There are examples of [using them](python.md) and of [adding a method](own_method.md)."
    for package in map(importlib.import_module, _PACKAGES):
        yield f"## {package.__name__}"
        for name in package.__all__:
            yield from _describe(f"{package.__name__}.{name}", getattr(package, name))


def main(only_checks: bool) -> None:
    pages = {"commands": commands_page(), "steps": steps_page(), "configs": configs_page(), "python": python_page()}
    for name, parts in pages.items():
        page = ROOT / f"docs/reference_{name}.md"
        text = "\n\n".join(parts) + "\n"
        if not only_checks:
            page.write_text(text)
        elif not page.exists() or page.read_text() != text:
            sys.exit(f"{page} is out of date. Run docs/tools/make_reference.py.")


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit(__doc__)
    main("--check" in sys.argv)
