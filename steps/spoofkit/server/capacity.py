"""What the server may hold at once. Only the event loop touches it."""

from spoofkit.server.options import ServerOptions
from spoofkit.server.refusals import Refusal


class Capacity:
    def __init__(self, options: ServerOptions) -> None:
        self._options = options
        self.requests = 0  # that are being read, are waiting or are being scored
        self.upload_bytes = 0

    @property
    def most_requests(self) -> int:
        return self._options.worker_count + self._options.max_waiting

    @property
    def queue_length(self) -> int:
        return max(0, self.requests - self._options.worker_count)

    def admit(self) -> None:
        if self.requests >= self.most_requests:
            raise Refusal(503, "busy", "The server is full. Try again in a moment.")
        self.requests += 1

    def reserve(self, size: int) -> None:
        if self.upload_bytes + size > self._options.most_temporary_bytes:
            raise Refusal(503, "busy", "The server holds as much audio as it may. Try again in a moment.")
        self.upload_bytes += size

    def release(self, size: int) -> None:
        """End a request that has reserved `size` bytes in all."""
        self.requests -= 1
        self.upload_bytes -= size
