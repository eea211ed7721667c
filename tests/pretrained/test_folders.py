"""Nothing of the user's is deleted, and a kill leaves a whole model."""

import itertools
import os
import shutil
from pathlib import Path

import pytest

import spoofkit
from helpers import noise, refusal, run, write_tables, write_wav
from speech import prompts
from spoofkit.base.atomic_dir import list_files
from spoofkit.cli.recipe_folder import lay_out, update
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model_dir import ModelDir


def contents(folder):
    return {name: (folder / name).read_bytes() for name in list_files(folder)}


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine\n")
    return lambda: all((folder / name).read_text() == "mine\n" for name in names)


def killed_at(call, work):
    """Whether the process died, as by kill -9, in place of its nth change to a folder."""
    if not (child := os.fork()):
        calls = itertools.count(1)
        for name in ("rename", "replace", "unlink", "rmdir", "chmod", "symlink"):
            real = getattr(os, name)
            setattr(os, name, lambda *a, real=real, **k: os._exit(9) if next(calls) == call else real(*a, **k))
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


def test_a_kill_at_any_moment_leaves_the_earlier_model_or_the_new_one(tiny_run, tmp_path):
    def score(folder):
        return spoofkit.load(folder).detect(noise(), rate=16000).score

    def replace(source):
        with ModelDir(tmp_path).replacing() as new:
            ModelDir(source).copy_to(new)

    earlier, later, seen = Path(__file__).parents[1] / "systems/format1", tiny_run / "exp/gmm", []
    is_whole = plant(tmp_path, "notes.txt", "members/list.txt")
    for call in itertools.count(1):
        replace(earlier)
        was_killed = killed_at(call, lambda: replace(later))
        seen.append(score(tmp_path))
        assert is_whole()
        if not was_killed:
            break
    assert list(dict.fromkeys(seen)) == [score(earlier), score(later)] and not (tmp_path / "members/1").exists()


@pytest.mark.parametrize("name", ["ad", ".", "link"])
def test_adapting_again_keeps_the_recordings_inside_the_model(tiny_run, tmp_path, name):
    for seed in range(5):
        write_wav(tmp_path / f"calls/bonafide/{seed}.wav", prompts()[seed])
    (tmp_path / "ad").mkdir()
    (tmp_path / "link").symlink_to("ad")
    cwd = tmp_path / "ad" if name == "." else tmp_path
    run("local/adapt.py", tiny_run / "exp/ivector", tmp_path / "calls", name, cwd=cwd)
    calls = (tmp_path / "calls").rename(tmp_path / "ad/calls")
    before, is_whole = contents(calls), plant(tmp_path / "ad", "notes.txt", "architecture.py")
    run("local/adapt.py", tiny_run / "exp/gmm", calls, name, cwd=cwd)
    assert contents(calls) == before and is_whole() and (tmp_path / "link").is_symlink()
    assert ModelDir(tmp_path / "ad").config.backend == "gmm"


@pytest.mark.slow
def test_training_fusing_and_copying_leave_the_users_files(tiny_run, tmp_path):
    is_whole = plant(tmp_path / "m", "statistics/a", "members/a", "encoder/a", ".a.partial", "scores/a.txt")
    train = "local/train_gmm.py", "--num-components=2", "--num-iters=1", tiny_run / "data/train_lfcc"
    run(*train, tmp_path / "m")
    run("steps/score.sh", tmp_path / "m", f"dev={tiny_run}/data/dev_lfcc")
    assert is_whole()

    is_whole = plant(tmp_path / "f", "members/a", "notes.txt")
    run("local/fuse_scores.py", f"--model={tiny_run}/exp/gmm", tiny_run / "data/dev", tmp_path / "f")
    run("local/copy_model.py", tmp_path / "m", ".", cwd=tmp_path / "f")
    assert is_whole() and (tmp_path / "_earlier/f.1/members/1/model.json").is_file()

    is_whole = plant(tmp_path / "theirs", "model.json")
    assert "model.json, which spoofkit did not write" in refusal(*train, tmp_path / "theirs") and is_whole()


def test_features_and_copies_leave_other_archives_and_tables(tiny_run, tmp_path):
    is_whole = plant(tmp_path, "arks/mfcc.ark", "arks/index.html", "out/utt2note")
    for conf in ("lfcc", "mfcc"):
        paths = tiny_run / "data/dev", tmp_path / "out", tmp_path / "arks"
        run("steps/make_feats.sh", f"conf/features/{conf}.conf", *paths)
    run("steps/change_audio.sh", "--stress-trials", "2", tiny_run / "data/dev", tmp_path / "copies", tmp_path / "arks")
    assert is_whole()


def test_tables_that_a_user_wrote_stay_or_are_backed_up(tiny_run, tmp_path):
    source = DataDir(tiny_run / "data/dev")
    first = source.utterances[0]
    write_tables(tmp_path, wav_scp={"a": "a.wav"}, feats_scp={"a": "a.ark:2"}, utt2age={first: 30}, utt2room={"a": 1})
    before = contents(tmp_path)
    assert "is now in" in run("utils/subset_data_dir.sh", "--first", source.path, 3, tmp_path).stderr
    assert (tmp_path / "utt2age").read_bytes() == before.pop("utt2age") and contents(tmp_path / ".backup") == before
    assert "is now in" not in run("utils/subset_data_dir.sh", "--first", source.path, 2, tmp_path).stderr
    run("utils/fix_data_dir.sh", tmp_path)
    assert (tmp_path / ".backup/wav.scp.1").read_bytes() == before["wav.scp"]


@pytest.mark.parametrize("finish", [lay_out, update])
@pytest.mark.parametrize("call", [2, 100, 300])
def test_an_init_that_was_killed_can_be_finished(tmp_path, call, finish):
    lay_out(tmp_path / "whole")
    assert killed_at(call, lambda: lay_out(tmp_path / "cut"))
    finish(tmp_path / "cut")
    whole, cut = (
        {name: (content, os.access(folder / name, os.X_OK)) for name, content in contents(folder).items()}
        for folder in (tmp_path / "whole", tmp_path / "cut")
    )
    assert whole == cut


def test_an_update_restores_a_run_bit_and_init_refuses_a_users_folder(recipe_copy, tmp_path):
    (recipe_copy / "steps/score.sh").chmod(0o644)
    assert "1 files changed" in run("spoofkit", "init", "--update", recipe_copy).stderr
    assert os.access(recipe_copy / "steps/score.sh", os.X_OK)
    shutil.rmtree(recipe_copy)
    is_whole = plant(recipe_copy, "README.md")
    assert "not an empty folder" in refusal("spoofkit", "init", recipe_copy) and is_whole()


def test_a_work_folder_that_cannot_be_written_gets_one_line(tmp_path):
    (tmp_path / ".lock").mkdir()  # permissions would not stop root
    (line,) = refusal("./run.sh", "--work", tmp_path).splitlines()
    assert "cannot write in the work folder" in line
