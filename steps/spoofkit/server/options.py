"""Options of the server."""

from dataclasses import dataclass

from spoofkit.base.options import option
from spoofkit.models.run_options import ModelOptions

TOKEN_VARIABLE = "SPOOFKIT_TOKEN"


@dataclass(frozen=True)
class ServerOptions(ModelOptions):
    HEADINGS = {"host": "The address", "max_mb": "Limits"}

    host: str = option("127.0.0.1", f"the address to listen on; any but the loopback needs {TOKEN_VARIABLE}")
    port: int = option(8000, "the port; 0 takes a free one", least=0, most=65535)
    max_mb: float = option(200.0, "the largest upload, in millions of bytes", least=1e-6)
    max_seconds: float = option(7200.0, "the longest recording", least=0.1, most=43200)
    workers: int = option(0, "recordings that are scored at once; 0 is one for each core, up to 4", least=0)
    max_waiting: int = option(32, "requests that may wait or upload beside those", least=0)
    timeout: float = option(30.0, "seconds for which a client may send or read nothing", least=0.01)
