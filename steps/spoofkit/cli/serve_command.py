"""Serve a model over HTTP, with a page to upload recordings. Without MODEL_DIR, it is pretrained:default.

On any address but the loopback, every request needs the token that the variable SPOOFKIT_TOKEN holds.
This needs the serve extra.

Example: spoofkit serve --port=8000 pretrained:rawnet_lrpd
"""

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import require_extra
from spoofkit.detection.detector import DEFAULT_MODEL
from spoofkit.server.options import ServerOptions


def _serve(options: ServerOptions, model: str = DEFAULT_MODEL) -> None:
    require_extra("serve", "fastapi", "uvicorn", "python_multipart", "jinja2", "prometheus_client")
    from spoofkit.server.running import serve

    serve(model, options)


def main(name: str) -> None:
    run_program(_serve, __doc__, "[MODEL_DIR]", ServerOptions, name=name)
