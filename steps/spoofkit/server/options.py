"""Options of the server."""

from dataclasses import dataclass

from spoofkit.base.cores import usable_cores
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.models.run_options import ModelOptions

TOKEN_VARIABLE = "SPOOFKIT_TOKEN"
_MOST_DEFAULT_WORKERS = 4


@dataclass(frozen=True)
class ServerOptions(ModelOptions):
    HEADINGS = {"host": "The address", "max_mb": "Limits"}

    host: str = option("127.0.0.1", f"the address to listen on; any but the loopback needs {TOKEN_VARIABLE}")
    port: int = option(8000, "the port; 0 takes a free one", least=0, most=65535)
    max_mb: float = option(200.0, "the largest upload, in millions of bytes", least=1e-6)
    max_seconds: float = option(7200.0, "the longest recording", least=0.1, most=43200)
    max_temporary_mb: float = option(0.0, "the most that all uploads together take; 0 is ten times --max-mb", least=0)
    workers: int = option(0, "threads that score, for all routes; 0 is one for each core, up to 4", least=0)
    max_waiting: int = option(32, "requests that may be held beyond one for each worker", least=0)
    timeout: float = option(30.0, "seconds for which a client may send or read nothing", least=0.01)
    grace: float = option(5.0, "seconds that requests get to finish once the server is told to stop", least=0)

    def __post_init__(self) -> None:
        if 0 < self.max_temporary_mb < self.max_mb:
            raise SpoofkitError("--max-temporary-mb leaves no room for one upload of --max-mb. Change one of them.")

    @property
    def worker_count(self) -> int:
        return self.workers or min(usable_cores(), _MOST_DEFAULT_WORKERS)

    @property
    def most_temporary_bytes(self) -> float:
        return 1e6 * (self.max_temporary_mb or 10 * self.max_mb)
