"""What a user's recordings could teach a model that has nothing to do with spoofing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from spoofkit.audio.cue_tables import CUE_RATE, measure_all_cues
from spoofkit.audio.recording import Recording
from spoofkit.audio.silence import split_into_phrases
from spoofkit.audio.statistics import Cues
from spoofkit.detection.request import WINDOW_SECONDS
from spoofkit.detection.segments import SHORT_SECONDS
from spoofkit.features.settings import BLOCK_SECONDS
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.metadata import CHANCE, SHORTCUT
from spoofkit.models.ood import ENOUGH_BANDWIDTH
from spoofkit.scoring.cue_table import CUES
from spoofkit.scoring.shortcuts import CueResult, LabelledCues, audit_cues

_SHORTCUT_EER = 0.25
_SIGNIFICANCE = 0.05
# Scoring only the speech, at one level and without digital silence, takes these cues away.
_OF_LEVEL_AND_SILENCE = ("level", "leading_silence", "trailing_silence", "zero_samples")


class RecordingFacts(NamedTuple):
    cues: Cues
    speech_cues: Cues  # of the speech alone


def _of_one_segment(cues: Cues) -> Cues:
    """A long recording reaches the model a window at a time, so its length cannot be learned."""
    return cues._replace(duration=WINDOW_SECONDS) if cues.duration > SHORT_SECONDS else cues


def measure_recording(audio: AudioSource) -> RecordingFacts:
    recording = Recording.of(audio, keep=True, warn=lambda warning: None)
    speech = split_into_phrases(recording.at(CUE_RATE), CUE_RATE, BLOCK_SECONDS)
    cues = measure_all_cues(audio, recording.at(CUE_RATE))
    return RecordingFacts(_of_one_segment(cues), _of_one_segment(measure_all_cues(audio, speech)))


def _audit(cues: Sequence[Cues], is_bonafide: np.ndarray) -> dict[str, CueResult]:
    labelled = LabelledCues(cues, is_bonafide)
    return {} if is_bonafide.all() else audit_cues(labelled, reference=labelled)


def level_or_silence_differ(facts: Sequence[RecordingFacts], is_bonafide: np.ndarray) -> bool:
    """A false alarm costs little here, so no test of significance is asked for."""
    audit = _audit([recording.cues for recording in facts], is_bonafide)
    return any(audit[name].eer <= _SHORTCUT_EER for name in _OF_LEVEL_AND_SILENCE if name in audit)


def _is_a_loudspeakers_doing(bandwidth: CueResult) -> bool:
    """Tell whether the spoofs lack only the top of the band, which is a true sign of a replay."""
    bonafide, spoof = (np.median(bandwidth.values[bandwidth.is_bonafide == side]) for side in (True, False))
    return ENOUGH_BANDWIDTH * bonafide <= spoof <= bonafide


def find_shortcuts(
    facts: Sequence[RecordingFacts], is_bonafide: np.ndarray, is_speech_only: bool, looks_for_replays: bool
) -> list[dict[str, Any]]:
    """Return an entry of adapted.json for each cue that tells the classes apart in what the model is given."""
    cues = [recording.speech_cues if is_speech_only else recording.cues for recording in facts]
    shortcuts = []
    for name, cue in _audit(cues, is_bonafide).items():
        is_evidence = name == "bandwidth" and looks_for_replays and _is_a_loudspeakers_doing(cue)
        if name not in _OF_LEVEL_AND_SILENCE and not is_evidence and cue.separates_classes(_SHORTCUT_EER):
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
