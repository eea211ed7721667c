"""Round trips through lossy codecs."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spoofkit.augment.augmentation import Augmentation


class Codec(NamedTuple):
    container: str
    encoder: str
    rate: int = 16000
    delay: int = 0  # in samples, where the container does not tell the decoder to skip it


CODECS = {
    "mp3": Codec("mp3", "libmp3lame"),
    "aac": Codec("adts", "aac", delay=1024),
    "opus": Codec("ogg", "libopus"),
    "g722": Codec("wav", "g722", delay=22),
    "mulaw": Codec("wav", "pcm_mulaw", rate=8000),
    "alaw": Codec("wav", "pcm_alaw", rate=8000),
    "g726": Codec("wav", "g726", rate=8000),
    "narrow_opus": Codec("ogg", "libopus", rate=8000, delay=1),
}
# Their kilobits a second: in a call or a stream, in a saved file, and on a narrow-band line.
LINE_CODECS = {"mp3": (24, 32, 64), "aac": (24, 32, 48), "opus": (12, 16, 32), "g722": (64,), "mulaw": (64,)}
FILE_CODECS = {"mp3": (24, 32, 48, 64, 96), "aac": (24, 32, 48, 64), "opus": (16, 24, 32, 48)}
TELEPHONE_CODECS = {"mulaw": (64,), "alaw": (64,), "g726": (24, 32), "narrow_opus": (12, 16)}


@dataclass
class RandomCodec(Augmentation):
    kilobits: Mapping[str, Sequence[int]]  # a second, for each codec that may be drawn

    def apply(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        name = str(rng.choice(list(self.kilobits)))
        return apply_codec(samples, rate, CODECS[name], int(rng.choice(self.kilobits[name])))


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
