"""What a user's recordings could teach a model that has nothing to do with spoofing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from spoofkit.audio.cue_tables import CUE_RATE, measure_all_cues
from spoofkit.audio.recording import Recording
from spoofkit.audio.silence import split_into_phrases
from spoofkit.audio.statistics import Cues
from spoofkit.features.feature_settings import BLOCK_SECONDS
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.scoring.cue_table import CUES
from spoofkit.scoring.shortcuts import CueResult, LabelledCues, audit_cues
from spoofkit.systems.detection import CHANCE, SHORTCUT
from spoofkit.systems.ood import SpectralStats

_SHORTCUT_EER = 0.25
_SIGNIFICANCE = 0.05
# Scoring only the speech, at one level, takes these cues away.
_OF_LEVEL_AND_SILENCE = ("level", "leading_silence", "trailing_silence")
_SHOWN_BY_SILENCE = "zero_samples"


class RecordingFacts(NamedTuple):
    spectral_stats: SpectralStats
    cues: Cues
    speech_cues: Cues  # of the speech alone


def measure_recording(audio: AudioSource, top_frequency: float) -> RecordingFacts:
    recording = Recording.of(audio, keep=True)
    speech = split_into_phrases(recording.at(CUE_RATE), CUE_RATE, BLOCK_SECONDS)
    cues = measure_all_cues(audio, recording.at(CUE_RATE))
    return RecordingFacts(SpectralStats.of(recording, top_frequency), cues, measure_all_cues(audio, speech))


def _audit(cues: Sequence[Cues], is_bonafide: np.ndarray) -> dict[str, CueResult]:
    labelled = LabelledCues(cues, is_bonafide)
    return {} if is_bonafide.all() else audit_cues(labelled, reference=labelled)


def level_or_silence_differ(facts: Sequence[RecordingFacts], is_bonafide: np.ndarray) -> bool:
    """A false alarm costs little here, so no test of significance is asked for."""
    audit = _audit([recording.cues for recording in facts], is_bonafide)
    return any(
        audit[name].eer <= _SHORTCUT_EER for name in (*_OF_LEVEL_AND_SILENCE, _SHOWN_BY_SILENCE) if name in audit
    )


def find_shortcuts(
    facts: Sequence[RecordingFacts], is_bonafide: np.ndarray, is_speech_only: bool
) -> list[dict[str, Any]]:
    """Return an entry of adapted.json for each cue that tells the classes apart in what the model is given."""
    cues = [recording.speech_cues if is_speech_only else recording.cues for recording in facts]
    shortcuts = []
    for name, cue in _audit(cues, is_bonafide).items():
        if name not in _OF_LEVEL_AND_SILENCE and cue.separates_classes(_SHORTCUT_EER):
            title, unit = CUES[name]
            shortcuts.append(
                {
                    "cue": f"{title} in {unit}" if unit else title,
                    "error": cue.eer,
                    "bonafide": cue.typical_value(is_bonafide=True),
                    "spoof": cue.typical_value(is_bonafide=False),
                }
            )
    return shortcuts


def lasting_doubts(
    shortcuts: Sequence[dict[str, Any]], held_out: np.ndarray, is_bonafide: np.ndarray
) -> dict[str, str]:
    """Return the reason for each doubt that the adapted model's answers must carry. `held_out` are its scores."""
    doubts = {}
    if shortcuts:
        described = (
            f"the {shortcut['cue']} alone tells apart the classes that it was adapted on, with {shortcut['error']:.0%} "
            f"errors: it is typically {shortcut['bonafide']} for bona fide speech, and {shortcut['spoof']} for spoofs"
            for shortcut in shortcuts
        )
        doubts[SHORTCUT] = (
            f"{'; and '.join(described)}. Record and store both classes in the same way, and adapt again."
        )
    if not is_bonafide.all():
        test = stats.mannwhitneyu(held_out[is_bonafide], held_out[~is_bonafide], alternative="greater")
        if not test.pvalue < _SIGNIFICANCE:
            doubts[CHANCE] = (
                "it was no better than chance on the recordings that it was adapted on, when they were held out. "
                "Check their labels, add recordings, or adapt another model."
            )
    return doubts
