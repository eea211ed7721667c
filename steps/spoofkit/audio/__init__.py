"""Any file or pipe to mono samples at the wanted rate.

    samples = spoofkit.audio.read("call.mp3", rate=16000)

Inside the library, audio comes in blocks from `reader.stream_audio`.
"""

import typing as _typing

from spoofkit.base.lazy_import import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from spoofkit.audio.input import read

__all__ = ["read"]
__getattr__, __dir__ = _lazy_exports(__name__, "spoofkit.audio.input")
