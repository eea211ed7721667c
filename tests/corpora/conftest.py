import logging
import zlib

import pytest

from helpers import noise, prepared, write_wav


@pytest.fixture
def corpus(tmp_path, caplog):
    """Writes recordings and tables by name, and prepares them."""
    caplog.set_level(logging.INFO)

    def prepare(*recordings, source="", tables=None, into="data", seconds=1, **options):
        for name in recordings:
            write_wav(tmp_path / "c" / name, noise(seconds, zlib.crc32(name.encode())), format="WAV")
        for name, text in (tables or {}).items():
            (tmp_path / "c" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "c" / name).write_text(text)
        return prepared(tmp_path / "c" / source, tmp_path / into, **options)

    return prepare
