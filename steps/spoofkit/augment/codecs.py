"""Round trips through lossy codecs."""

import io
from typing import NamedTuple

import numpy as np


class Codec(NamedTuple):
    container: str
    encoder: str
    line_kilobits: tuple[int, ...] = ()  # a second, as a call or a stream has them
    file_kilobits: tuple[int, ...] = ()  # as a saved file has them
    telephone_kilobits: tuple[int, ...] = ()  # on a narrow-band line
    rate: int = 16000
    delay: int = 0  # in samples, where the container does not tell the decoder to skip it


CODECS = {
    "mp3": Codec("mp3", "libmp3lame", (24, 32, 64), (24, 32, 48, 64, 96)),
    "aac": Codec("adts", "aac", (24, 32, 48), (24, 32, 48, 64), delay=1024),
    "opus": Codec("ogg", "libopus", (12, 16, 32), (16, 24, 32, 48)),
    "g722": Codec("wav", "g722", (64,), delay=22),
    "mulaw": Codec("wav", "pcm_mulaw", (64,), telephone_kilobits=(64,), rate=8000),
    "alaw": Codec("wav", "pcm_alaw", telephone_kilobits=(64,), rate=8000),
    "g726": Codec("wav", "g726", telephone_kilobits=(24, 32), rate=8000),
    "narrow_opus": Codec("ogg", "libopus", telephone_kilobits=(12, 16), rate=8000, delay=1),
}


def apply_codec(samples: np.ndarray, rate: int, codec: Codec, kilobits: int) -> np.ndarray:
    """Encode and decode (samples,). The result is in step with the input, and its level is not kept."""
    import av

    delay = round(codec.delay * rate / codec.rate)
    encoded = io.BytesIO()
    with av.open(encoded, "w", format=codec.container) as output:
        track = output.add_stream(codec.encoder, rate=codec.rate, layout="mono")
        assert isinstance(track, av.AudioStream)
        track.bit_rate = 1000 * kilobits
        unit = (0.9 * samples / (np.abs(samples).max() + 1e-12)).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(np.pad(unit, (0, delay))[None], format="fltp", layout="mono")
        frame.sample_rate = rate
        output.mux([*track.encode(frame), *track.encode(None)])
    encoded.seek(0)
    resampler = av.AudioResampler(format="fltp", layout="mono", rate=rate)
    with av.open(encoded, "r") as coded:
        frames = [part for frame in (*coded.decode(audio=0), None) for part in resampler.resample(frame)]
    decoded = np.concatenate([part.to_ndarray()[0] for part in frames])[delay : delay + len(samples)]
    return np.pad(decoded, (0, len(samples) - len(decoded)))
