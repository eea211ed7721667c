import re
import shutil

import pytest

from helpers import TINY, TINY_GMM, TINY_UNSPLIT, all_scores, refusal, run

# A queue as far as the recipe can tell, which notes each submission and runs it on the spot.
QUEUE = '#!/bin/sh\necho "$@" >>submitted\nexec utils/run.py "$@"\n'


def with_queue(recipe, options="", script=QUEUE):
    (recipe / "queue").write_text(script)
    (recipe / "queue").chmod(0o755)
    with open(recipe / "cmd.sh", "a") as cmd:
        cmd.write(f'train_cmd="./queue {options}" decode_cmd="./queue" cuda_cmd="./queue --gpu 1"\n')
    return recipe / "run.sh"


def lengthen(data, count):
    """A long corpus, of which the sample happens to take a short utterance only."""
    for table in ("wav.scp", "utt2spk", "utt2label", "utt2dur"):
        value = (data / table).read_text().split()[1]
        with open(data / table, "a") as stream:
            stream.writelines(f"long{number} {value}\n" for number in range(count))


def test_it_leaves_no_model_and_counts_the_submissions_of_the_real_run(recipe_copy):
    words, work = [with_queue(recipe_copy), *TINY_UNSPLIT, "--stop-stage", "5"], recipe_copy / "egs/mini"
    said = run(*words, "--rehearse", "true", env={"CUDA_VISIBLE_DEVICES": ""}).stdout
    assert re.findall(r"^(\w+) +cpu +b?float\d+ +0\.\d( +[\d.]+){4}$", said, re.MULTILINE)[2][0] == "net"
    assert re.search(r"^Total +[\d.]+ +[\d.]+$", said, re.MULTILINE) and "GB free" in said
    assert not [path for pattern in ("model.json", "*.done", "*.ark", "storage") for path in work.rglob(pattern)]
    assert (recipe_copy / "submitted").read_text().count("--gpu 1") == 2

    (recipe_copy / "submitted").unlink()
    run(*words, env={"CUDA_VISIBLE_DEVICES": ""})
    submitted = (recipe_copy / "submitted").read_text().splitlines()
    assert f"makes {len(submitted)} submissions" in said
    assert [re.search(r"exp/(\w+/log/\w+)", line)[1] for line in submitted if "--gpu" in line] == [
        *("net/log/train", "net/log/score")
    ]


@pytest.mark.parametrize(
    ("options", "script", "environment", "message"),
    [
        ("", "#!/bin/sh\necho 'invalid account' >&2; exit 1\n", {}, "gmm would fail: its job was not submitted"),
        ("", QUEUE, {"SLURM_MEM_PER_NODE": "10"}, "gmm would fail: the real job would run out of memory"),
        ("--time 0:01", QUEUE, {}, "over the limit of 0:01. Raise --time in train_cmd"),
    ],
    ids=["refused", "memory", "time"],
)
def test_it_fails_where_the_real_run_would(recipe_copy, tiny_run, options, script, environment, message):
    data = shutil.copytree(tiny_run / "data", recipe_copy / "egs/mini/data", ignore=shutil.ignore_patterns("*_*"))
    if options:
        lengthen(data / "train", 20000)
    words = [with_queue(recipe_copy, options, script), "--stage", "1", "--rehearse", "true", "--systems", TINY_GMM]
    assert message in refusal(*words, env=environment)


def hours(said, system):
    return float(re.search(rf"^{system} .* (\S+) +\S+$", said, re.MULTILINE)[1])


def test_the_estimate_holds_the_svms_fit(tiny_run, tmp_path):
    """An exact kernel takes a time that grows with the square of the count. It measured 18 s for 27,000 vectors."""
    data = shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    lengthen(data / "train", 27000)
    systems = f"{TINY_GMM} svm=channel_svm,augmented-copies=0"
    said = run("./run.sh", "--work", tmp_path, "--stage", "1", "--rehearse", "true", "--systems", systems).stdout
    assert 10 < 3600 * hours(said, "svm") < 600


def test_a_pretrained_model_alone_is_rehearsed_and_run(tiny_run, tmp_path):
    words = "./run.sh", "--work", tmp_path, *TINY, "--systems", f"x={tiny_run}/exp/gmm,train=false"
    assert re.search(r"^x +cpu .* - +[\d.]+$", run(*words, "--rehearse", "true").stdout, re.MULTILINE)
    run(*words)
    assert all_scores(tmp_path)["exp/x/scores/eval.txt"] == all_scores(tiny_run)["exp/gmm/scores/eval.txt"]
