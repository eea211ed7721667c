"""A system's embeddings of a test set, in two dimensions."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spoofkit.base.errors import SpoofkitError
from spoofkit.models.lists import predict_data
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.report.inputs import TestSet
from spoofkit.report.render.plot_style import BLACK, LINES, make_panels, shorten
from spoofkit.sheets.labels import bare_id

MOST_TRIALS = 1000
_MOST_ATTACKS = 25  # five colours by five markers
_MARKERS = "os^Dv"


def plot_embeddings(folder: Path, test_set: TestSet, trust_code: bool) -> Figure:
    from sklearn.manifold import TSNE

    key = test_set.labelled
    rows = np.sort(np.random.default_rng(0).permutation(len(key.ids))[:MOST_TRIALS])
    model = load_model(ModelDir(folder), "cpu", trust_code)
    utterance_of = {bare_id(name): name for name in test_set.data.utterances}
    vectors = []
    for output in predict_data(model, test_set.data, [utterance_of[key.ids[row]] for row in rows]):
        if not output.embeddings:
            raise SpoofkitError("this kind of system has none.")
        vectors.append(np.concatenate(output.embeddings))
    points = TSNE(perplexity=min(30, (len(rows) - 1) / 3), init="random", random_state=0).fit_transform(
        np.array(vectors)
    )

    is_bonafide = key.is_bonafide[rows]
    attacks = np.array(key.conditions.get("attack", ["spoof"] * len(key.ids)))[rows]
    if len(set(attacks[~is_bonafide])) > _MOST_ATTACKS:
        attacks = np.full(len(rows), "spoof")
    figure, (axis,) = make_panels(1, 1, 6.4, 4.2)
    axis.scatter(
        points[is_bonafide, 0], points[is_bonafide, 1], s=18, marker="+", linewidths=0.8, color=BLACK, label="bona fide"
    )
    for number, attack in enumerate(sorted(set(attacks[~is_bonafide]))):
        marker, colour = divmod(number, len(LINES) - 1)
        chosen = points[~is_bonafide & (attacks == attack)]
        axis.scatter(
            chosen[:, 0],
            chosen[:, 1],
            s=14,
            marker=_MARKERS[marker],
            color=LINES[1 + colour]["color"],
            label=shorten(attack),
        )
    axis.set(xticks=[], yticks=[])
    axis.legend(loc="upper left", bbox_to_anchor=(1.02, 1), ncols=1 + len(set(attacks)) // 16)
    return figure
