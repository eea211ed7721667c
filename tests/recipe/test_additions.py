"""One file and one row add a back end, a front end or a metric, and one file adds a loss."""

import json
import shutil

from examples import blocks
from helpers import ROOT, TINY_CORPUS, TINY_NET, run

HINGE = """from spoofkit.nnet import Loss
class Hinge(Loss):
    def score(self, embeddings):
        return embeddings.mean(dim=1)
    def loss(self, embeddings, labels):
        return (1 - self.score(embeddings) * (2 * labels.is_bonafide - 1)).relu()
"""
LEVELS = """import numpy as np
def levels(samples, settings):
    return np.log(np.abs(np.fft.rfft(samples[: len(samples) // 64 * 64].reshape(-1, 64))) + 1e-6)
"""
ADDITIONS = {
    "backends/table.py": (
        "BACKENDS",
        "means",
        'BackendSpec("{}:Means", 3, ())',
        *blocks(ROOT / "docs/contributing.md", "py"),
    ),
    "features/table.py": ("FRONT_ENDS", "levels", 'FrontEndSpec("{}:levels")', LEVELS),
    "scoring/metric_table.py": (
        "METRICS",
        "count",
        'MetricSpec("Count", "{}:count")',
        "count = lambda t: len(t.spoof)",
    ),
}


def test_each_goes_through_the_whole_recipe(recipe_copy, tmp_path):
    library = shutil.copytree(ROOT / "steps/spoofkit", tmp_path / "copy/steps/spoofkit")
    for name in ("local", "utils", "conf"):
        shutil.copytree(ROOT / name, tmp_path / "copy" / name)
    for file, (table, name, row, code) in ADDITIONS.items():
        (library / file).with_name(f"{name}.py").write_text(code)
        row = row.format(f"spoofkit.{file.partition('/')[0]}.{name}")
        (library / file).write_text(
            (library / file).read_text().replace(f"{table} = {{", f'{table} = {{"{name}": {row},')
        )
    (library / "nnet/losses/hinge.py").write_text(HINGE)
    (tmp_path / "mine.conf").write_text("--backend=means\n--feature-type=levels\n")
    words = (
        *TINY_CORPUS,
        "--audit",
        "false",
        "--stress",
        "false",
        "--systems",
        f"{tmp_path}/mine.conf {TINY_NET},loss=hinge,epochs=1",
    )
    assert "Count" in run(recipe_copy / "run.sh", *words, env={"PYTHONPATH": str(library.parent)}).stdout
    systems = json.loads((recipe_copy / "egs/mini/exp/results.json").read_text())["systems"]
    assert systems["mine"]["backend"] == "means" and systems["net"]["sets"]["eval"]["count"] == 10
