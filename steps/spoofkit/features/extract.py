"""From samples to a finished feature matrix."""

from collections.abc import Callable, Iterable, Iterator
from pkgutil import resolve_name

import numpy as np

from spoofkit.audio.filters import band_pass
from spoofkit.audio.silence import normalise_level, split_into_phrases, trim_silence
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import is_plugin_file
from spoofkit.base.streams import rechunk
from spoofkit.features.frames import band, bin_frequencies
from spoofkit.features.plugin import load_front_end_plugin
from spoofkit.features.postprocess import add_deltas, moments, normalise, normalise_sliding, pool_time, splice
from spoofkit.features.settings import BLOCK_SECONDS, FeatureSettings

FeatureFn = Callable[[np.ndarray], np.ndarray]


def extract_blocks(
    blocks: Iterable[np.ndarray], settings: FeatureSettings, plugin: FeatureFn | None = None
) -> Iterator[np.ndarray]:
    """Yield a recording's features, (frames, feat_dim), from its samples as they are read."""
    plugin = plugin or load_plugin_analysis(settings)

    def analyse(samples: np.ndarray) -> np.ndarray:
        return plugin(samples) if plugin else resolve_name(settings.spec.code)(samples, settings)

    pieces = cut_into_pieces(blocks, settings)
    return finish(((analyse(samples), cepstra_of(samples, settings)) for samples in pieces), settings)


def cut_into_pieces(blocks: Iterable[np.ndarray], settings: FeatureSettings) -> Iterator[np.ndarray]:
    """Yield the pieces of a recording that are analysed one by one, each (samples,)."""
    if settings.spec.is_external:
        raise SpoofkitError(
            "the features of this system are external: they were made elsewhere, so we cannot make them from audio. "
            "Give local/score.py a data directory whose feats.scp has them."
        )
    rate = settings.sample_frequency
    if settings.band_pass:
        blocks = band_pass(blocks, rate, settings.low_freq, settings.high_freq_hz)
    if settings.speech_only:
        pieces = split_into_phrases(blocks, rate, settings.spec.longest_seconds)
    else:
        pieces = rechunk(blocks, BLOCK_SECONDS * rate)
    for samples in pieces:
        kept = trim_silence(samples, rate) if settings.trim_silence else samples
        yield normalise_level(kept, rate) if settings.normalise_level else kept


def cepstra_of(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray | None:
    """Return the LFCCs of a piece with their deltas, (frames, 3 · cepstra), if any go beside the front end's own."""
    if settings.pooled_cepstra:
        return extract(samples, _fine_lfcc_settings(settings, settings.pooled_cepstra, frame_length=20))
    if settings.ssl_cepstra and settings.spec.has_encoder:
        return extract(samples, _fine_lfcc_settings(settings, settings.ssl_cepstra, frame_length=30))
    return None


def _beside(encoded: np.ndarray, cepstra: np.ndarray) -> np.ndarray:
    """Give each frame of an encoder the mean of its two frames of cepstra, and the mean size of their deltas.

    They hold the fine detail of the high frequencies, which an encoder of speech has learned to ignore.
    """
    pairs = cepstra[np.minimum(np.arange(2 * len(encoded)), len(cepstra) - 1)].reshape(len(encoded), 2, -1)
    statics, deltas = np.split(pairs, [pairs.shape[2] // 3], axis=2)
    return np.hstack([encoded, statics.mean(axis=1), np.abs(deltas).mean(axis=1)])


def finish(analysed: Iterable[tuple[np.ndarray, np.ndarray | None]], settings: FeatureSettings) -> Iterator[np.ndarray]:
    """Yield the features of a recording, from the analysis and any cepstra of each of its pieces."""
    by_piece = []
    for matrix, cepstra in analysed:
        pooled = []
        if cepstra is not None and settings.pooled_cepstra:
            pooled.append(moments(cepstra))
        elif cepstra is not None:
            matrix = _beside(matrix, cepstra)
        if settings.pool_time:
            by_piece.append([moments(postprocess(matrix, settings)), *pooled])
        else:
            yield postprocess(matrix, settings)
    if settings.pool_time:
        yield np.hstack(list(map(pool_time, zip(*by_piece, strict=True))))


def load_plugin_analysis(settings: FeatureSettings) -> FeatureFn | None:
    return load_front_end_plugin(settings) if is_plugin_file(settings.feature_type) else None


def postprocess_external(matrix: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """External features take the steps that follow an analysis."""
    return pool_time([moments(postprocess(matrix, settings))]) if settings.pool_time else postprocess(matrix, settings)


def _fine_lfcc_settings(settings: FeatureSettings, count: int, frame_length: float) -> FeatureSettings:
    """The LFCC of the 2019 baseline, with as many filters as cepstra, in the front end's own band."""
    return FeatureSettings(
        "lfcc",
        sample_frequency=settings.sample_frequency,
        low_freq=settings.low_freq,
        high_freq=settings.high_freq,
        frame_length=frame_length,
        preemphasis_coefficient=0.97,
        num_filters=count,
        num_ceps=count,
        delta_order=2,
        delta_window=1,
        delta_divisor=1,
    )


def extract(samples: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Return float32 features, (frames, feat_dim), of mono samples in [-1, 1]."""
    return postprocess(resolve_name(settings.spec.code)(samples, settings), settings)


def postprocess(matrix: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    """Sliding normalisation comes before the deltas, as in Kaldi; per-utterance after them, as in ASVspoof 2017."""
    if settings.cmvn == "sliding":
        matrix = normalise_sliding(matrix, settings.cmn_window, settings.norm_vars)
    if settings.delta_order:
        kaldi_edges = settings.spec.has_kaldi_edges
        matrix = add_deltas(matrix, settings.delta_order, settings.delta_window, settings.delta_divisor, kaldi_edges)
    if settings.cmvn == "utterance":
        matrix = normalise(matrix, settings.norm_vars)
    if settings.splice:
        matrix = splice(matrix, settings.splice)
    return np.ascontiguousarray(matrix[:: settings.subsample], np.float32)


def dimension_frequencies(settings: FeatureSettings) -> np.ndarray | None:
    """Return the frequency of each dimension in Hz, (feat_dim,), or None unless the features are a plain spectrum."""
    is_reshaped = settings.delta_order or settings.splice or settings.pool_time
    if is_reshaped or not settings.spec.is_spectrum:
        return None
    return bin_frequencies(settings)[band(settings, with_top=settings.spec.has_top_bin)]


def frames_per_second(settings: FeatureSettings) -> float:
    """Measure the frame rate as the difference between the features of one second and of nine."""
    if settings.spec.frame_rate:
        return settings.spec.frame_rate / settings.subsample
    plugin = load_plugin_analysis(settings)

    def count_frames(seconds: int) -> int:
        tone = np.sin(np.arange(seconds * settings.sample_frequency, dtype=np.float32))
        return len(postprocess(plugin(tone), settings) if plugin else extract(tone, settings))

    return max(1, count_frames(9) - count_frames(1)) / 8
