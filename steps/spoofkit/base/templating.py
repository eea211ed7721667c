"""The HTML templates. Whatever is put into one stays text."""

import base64
from functools import cache
from pathlib import Path

import jinja2


def _clock(seconds: float, with_tenths: bool = False) -> str:
    minutes, rest = divmod(round(seconds, int(with_tenths)), 60)
    return f"{minutes:.0f}:{rest:04.1f}" if with_tenths else f"{minutes:.0f}:{rest:02.0f}"


@cache
def template(name: str) -> jinja2.Template:
    """Return a template by its path in the package, such as "report/render/page.html"."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parents[1]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["clock"] = _clock
    return environment.get_template(name)
