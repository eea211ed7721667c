#!/usr/bin/env python3
"""Make the table of docs/pretrained.md: each small pretrained model on each set, as it is and trimmed.

The audio is in $SPOOFKIT_TEST_DATA/data. Of LibriSpeech it takes every fourth recording.

Example: SPOOFKIT_MIRROR=weights tests/benchmarks/released.py WORK
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from frozen import whole_recording
from helpers import SHARED, run
from spoofkit.audio.reader import read_audio
from spoofkit.audio.silence import trim_silence
from spoofkit.base.runtime_tuning import keep_freed_memory
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model import load_model
from spoofkit.pretrained.names import locate
from spoofkit.pretrained.table import PRETRAINED
from spoofkit.scoring import eer

SETS = {
    "PA eval": ("asvspoof2019_pa", "PA", 1),
    "LA eval": ("asvspoof2019_la", "LA", 1),
    "ASVspoof 2021": ("custom", "other_sources/asvspoof2021", 1),
    "WaveFake": ("custom", "other_sources/wavefake", 1),
    "LibriSpeech": ("custom", "librispeech", 4),
}


def cell(model, audio, is_bonafide):
    found = [model.predict([model.extractor(whole_recording(samples))])[0] for samples in audio]
    scores, passed = np.array([each.score for each in found]), np.array([each.log_odds > 0 for each in found])
    rejected = f"{100 * np.mean(~passed[is_bonafide]):.0f}"
    if is_bonafide.all():
        return f"{rejected} / -"
    rate, accepted = eer(scores[is_bonafide], scores[~is_bonafide]), np.mean(passed[~is_bonafide])
    return f"{100 * rate:.1f} ({rejected} / {100 * accepted:.0f})"


def main(work):
    keep_freed_memory()
    sets = []
    for number, (kind, source, step) in enumerate(SETS.values()):
        run("local/prepare_data.py", f"--test-set={number}", kind, SHARED / "data" / source, work)
        data = DataDir(Path(work, str(number)))
        audio = [read_audio(each, 16000) for each in list(data.audio().values())[::step]]
        sets.append((audio, np.array(data.is_bonafide()[::step])))
    print(f"| Model | Audio | {' | '.join(SETS)} |\n|---|---|{'--:|' * len(SETS)}")
    for name in (name for name, row in PRETRAINED.items() if row.options):
        model = load_model(locate(f"pretrained:{name}"))
        for form, change in (("as it is", np.asarray), ("trimmed", lambda samples: trim_silence(samples, 16000))):
            cells = (cell(model, map(change, audio), is_bonafide) for audio, is_bonafide in sets)
            print(f"| `{name}` | {form} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 and sys.argv[1][0] != "-" else sys.exit(__doc__)
