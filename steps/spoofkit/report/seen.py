"""Whether a model has seen a test set: by the digests that it keeps, or by what the authors of its weights say."""

from pathlib import Path
from typing import Any, NamedTuple

from spoofkit.corpora.audio_digests import SeenAudio
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import published_row
from spoofkit.report.inputs import ScoredModel, TestSet

UNKNOWN = "unknown"


class _Published(NamedTuple):
    """The training data of the imported weights in a model, of which we have no digests."""

    corpora: frozenset[str] = frozenset()
    exists: bool = False
    is_disclosed: bool = True


def _published_training(model: ModelDir) -> _Published:
    parts = list(map(_published_training, model.members))
    training = model.read_provenance().get("training")
    if training and training["started_from"]:
        origin = ModelDir(Path(training["started_from"]))
        if origin.exists() and origin.read_provenance().get("training") != training:
            parts.append(_published_training(origin))
    elif not training and model.metadata.imported_sha256:
        row = published_row(model)
        corpora = row.corpora if row else None
        parts.append(_Published(frozenset(corpora or ()), exists=True, is_disclosed=corpora is not None))
    return _Published(
        frozenset().union(*(part.corpora for part in parts)),
        any(part.exists for part in parts),
        all(part.is_disclosed for part in parts),
    )


def seen_marks(models: list[ScoredModel], sets: list[TestSet]) -> dict[str, dict[str, Any]]:
    """Return, for each set, `trained_on_corpus` (true, false or "unknown") and the count of `seen_trials`."""
    directories = [model.directory for model in models]
    marks: dict[str, dict[str, Any]] = {
        test_set.name: {"trained_on_corpus": UNKNOWN, "seen_trials": None} for test_set in sets
    }
    if not all(directory.exists() for directory in directories):
        return marks
    seen = SeenAudio()
    for directory in directories:
        seen = seen.plus(directory.read_seen_audio())
    published = _published_training(directories[0])

    for test_set in sets:
        digests = test_set.digests if seen.digests else []
        count = sum(digest in seen.digests for digest in digests)
        corpus = test_set.public_corpus
        # Audio without a public name may be a part of anything that the authors trained on.
        is_clear = seen.is_complete and all(digests) and (not published.exists or (published.is_disclosed and corpus))
        if count or corpus in published.corpora:
            marks[test_set.name] = {"trained_on_corpus": True, "seen_trials": count or None}
        elif is_clear:
            marks[test_set.name] = {"trained_on_corpus": False, "seen_trials": 0}
    return marks
