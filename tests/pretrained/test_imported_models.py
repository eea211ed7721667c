import csv
import os

import numpy as np
import pytest
import torch

import spoofkit
from helpers import refusal, run, scores_in, write_tables, write_wav


@pytest.mark.parametrize(("file", "name"), [("AASIST.pth", "aasist"), ("AASIST-L.pth", "aasist_l")])
@pytest.mark.slow
def test_the_authors_weights_give_the_authors_scores(shared, tmp_path, file, name):
    with open(shared / "reference/aasist/scores.tsv") as table:
        rows = {row["utterance"]: row for row in list(csv.DictReader(table, delimiter="\t"))[::12]}
    audio = {key: shared / f"data/LA/ASVspoof2019_LA_eval/flac/{key}.flac" for key in rows}
    data = write_tables(tmp_path / "data", wav_scp=audio, utt2spk={key: key for key in rows})
    run("local/import_model.py", shared / "reference/aasist" / file, tmp_path / "model")
    run("local/score.py", "--raw", tmp_path / "model", data, tmp_path / "scores")
    expected = {key: float(row[f"{name}_bonafide"]) for key, row in rows.items()}
    assert scores_in(tmp_path / "scores") == pytest.approx(expected, abs=1e-4)

    detector = spoofkit.load(tmp_path / "model")
    for key, row in rows.items():
        opening = spoofkit.audio.read(audio[key])[:64600]
        found, is_bonafide = detector.detect(opening, rate=16000), expected[key] > float(row[f"{name}_spoof"])
        log_odds = expected[key] - float(row[f"{name}_spoof"])
        assert found.score == pytest.approx(log_odds, abs=1e-4) and "not calibrated" in found.warnings[0]
        assert (found.decision == "bonafide") == is_bonafide and found.probability is None


@pytest.mark.slow
def test_a_genuine_opening_does_not_hide_what_follows(shared, tmp_path):
    with open(shared / "reference/aasist/scores.tsv") as table:
        rows = sorted(csv.DictReader(table, delimiter="\t"), key=lambda row: float(row["aasist_l_bonafide"]))
    *spoofs, genuine = (
        spoofkit.audio.read(shared / f"data/LA/ASVspoof2019_LA_eval/flac/{row['utterance']}.flac")
        for row in (*rows[:5], rows[-1])
    )
    call = write_wav(tmp_path / "a.wav", np.concatenate([np.resize(genuine, 64600), *spoofs]))
    run("local/import_model.py", shared / "reference/aasist/AASIST-L.pth", tmp_path / "model")
    assert spoofkit.load(tmp_path / "model").detect(call).decision == "spoof"
    data = write_tables(tmp_path / "data", wav_scp={"a": call}, utt2spk={"a": "a"})
    run("local/score.py", "--raw", tmp_path / "model", data, tmp_path / "scores")
    assert scores_in(tmp_path / "scores")["a"] == pytest.approx(float(rows[-1]["aasist_l_bonafide"]), abs=1e-4)


def test_no_code_in_a_file_of_weights_is_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    for content, message in (({"a": MakesAFolder()}, "None of it was run"), ({"a": torch.ones(1)}, "does not hold")):
        torch.save(content, tmp_path / "weights.pth")
        assert message in refusal("local/import_model.py", tmp_path / "weights.pth", tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["weights.pth"]
