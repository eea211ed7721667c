"""Running the programs as a user does, and making small inputs for them."""

import atexit
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import soundfile

from in_process import run_here

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("SPOOFKIT_TEST_DATA", ROOT.parent / "shared")).resolve()
os.environ["SPOOFKIT_MIRROR"] = os.environ.get("SPOOFKIT_MIRROR") or os.devnull  # no test may reach a real address
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    "PYTHONPATH": str(ROOT / "steps"),
}
RATE = 16000

# A whole recipe in seconds: five recordings of each speaker, and one tiny system of each kind.
TINY_GMM = "gmm=lfcc_gmm,num-components=4,num-iters=3"
TINY_IVECTOR = "ivector=ivector64_cosine,features=lfcc,num-components=4,num-iters=1,ivector-dim=5,ivector-iters=1"
TINY_NET = "net=afn_sigmoid,features=lfcc,width=0.25,frames=32,batch-size=8,epochs=4"
TINY_SYSTEMS = f"{TINY_GMM} {TINY_IVECTOR} {TINY_NET}"
TINY_CORPUS = ["--prepare-opts", "--prompts=5", "--nj", "1", "--num-threads", "1"]
TWO_TASKS = ["--nj", "2", "--task-minutes", "1e-9"]  # work this small is otherwise never split
TINY_UNSPLIT = [*TINY_CORPUS, "--stress-trials", "4", "--systems", TINY_SYSTEMS]
TINY = [*TINY_UNSPLIT, *TWO_TASKS]
# The step of each table of the plan, as run.sh has them.
PLAN_STEPS = {"augment": "change_audio", "feats": "make_feats", "gmm": "train_classic", "classic": "train_classic"}
PLAN_STEPS |= {"nnet": "train_nnet", "cues": "measure_cues", "stress": "change_audio", "score": "score", "fuse": "fuse"}


@cache
def preloaded():
    """Start this test process's own tests/preloading.py, and return the variables that lead to it."""
    address = Path(tempfile.mkdtemp(prefix="preloaded"), "socket")
    atexit.register(shutil.rmtree, address.parent)
    program = [sys.executable, ROOT / "tests/preloading.py", address]
    server = subprocess.Popen(
        program, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=ENVIRONMENT, start_new_session=True
    )
    atexit.register(server.kill)
    return {"PRELOADED_AT": str(address), "PYTHONPATH": f"{ROOT}/steps{os.pathsep}{ROOT}/tests/preloaded"}


def run(*words, check=True, cwd=ROOT, env=None, own_process=False, **options):
    """A first word with a slash is a program of the recipe.

    `spoofkit` and the scripts of local/ run in this process, and those that a shell script starts in a fork of
    tests/preloading.py, unless the process is the subject of the test.
    """
    words = [str(ROOT / words[0]) if "/" in str(words[0]) else words[0], *map(str, words[1:])]
    is_entry_point = words[0] == "spoofkit" or Path(words[0]).parent == ROOT / "local"
    needs_a_process = own_process or options or any(not name.startswith("SPOOFKIT_") for name in env or ())
    if is_entry_point and not needs_a_process and threading.current_thread() is threading.main_thread():
        done = run_here(words, cwd, ENVIRONMENT | (env or {}))
    else:
        is_script = words[0] == "bash" or words[0].endswith(".sh")
        changes_python = any(name.startswith(("PYTHON", "PATH")) for name in env or ())
        is_plain_run = is_script and not own_process and not changes_python
        env = ENVIRONMENT | (env or {}) | (preloaded() if is_plain_run else {})
        done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def refusal(*words, **options):
    done = run(*words, check=False, **options)
    assert done.returncode == 1, done.stderr
    return done.stderr


def start(*words, cwd=ROOT, env=None):
    """In a process group of its own, as a terminal would start it."""
    return subprocess.Popen(
        list(map(str, words)),
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.005)


def count_starts(folder):
    """Return a folder for PYTHONPATH, with which each start of Python adds a line to FOLDER/starts."""
    folder.mkdir()
    note = f"print(*sys.orig_argv[1:3], file=open({str(folder / 'starts')!r}, 'a'), flush=True)"
    (folder / "sitecustomize.py").write_text(f"import sys\n{note}\n")
    return folder


def scores_in(path):
    return {name: float(score) for name, score in map(str.split, Path(path).read_text().splitlines())}


def all_scores(work):
    return {str(path.relative_to(work)): scores_in(path) for path in Path(work).glob("exp/*/scores/*.txt")}


def noise(seconds=1.0, seed=0, rate=RATE):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, int(seconds * rate)).astype(np.float32)


def write_wav(path, samples=None, rate=RATE, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, noise(0.3) if samples is None else samples, rate, **options)
    return path


def write_tables(folder, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        (folder / name.replace("_scp", ".scp")).write_text("".join(f"{key} {value}\n" for key, value in table.items()))
    return folder


def plan_rows(work, table):
    return [shlex.split(line) for line in (work / "exp/plan" / table).read_text().splitlines()]


def steps_due(work):
    """The stamps of the written plan that do not hold, as paths below the work folder."""
    from spoofkit.pipeline.plan import StepCall

    due = []
    for table, step in PLAN_STEPS.items():
        for words in plan_rows(work, table):
            options = {}
            while words[0].startswith("--"):
                options[words[0][2:]], words = words[1], words[2:]
            stale = [target.stamp.path for target in StepCall(step, options, words).targets() if not target.is_done()]
            due += [str(path.relative_to(work)) for path in stale]
    return due


def stamp_times(work):
    """A step that runs writes its stamp anew."""
    return {str(path.relative_to(work)): path.stat().st_mtime_ns for path in work.rglob("*.done")}


def corpus_of_size(work, **counts):
    """Data directories with no audio, whose utterances last as long as those of ASVspoof 2019 PA."""
    for name, count in counts.items():
        names = range(count)
        write_tables(work / "data" / name, utt2spk={name: name for name in names}, utt2dur=dict.fromkeys(names, 4.3))
    return work


def prepared(source, data, kind="custom", **options):
    """Stage 0, in this process. Gives the data directories by name."""
    from spoofkit.base.options import OptionValue, as_text
    from spoofkit.corpora.prepare import options_for, prepare_corpus
    from spoofkit.kaldi.datadir import DataDir

    given = [OptionValue(name.replace("_", "-"), as_text(value)) for name, value in options.items()]
    prepare_corpus(kind, source, data, options_for(kind, given))
    return {path.parent.name: DataDir(path.parent) for path in sorted(data.glob("*/utt2spk"))}


def labels(data):
    return "".join(label[0] for label in data.column("utt2label"))


def files(patterns):
    """The names that a shell would make of words such as {a,b}/{0,1}.wav."""
    words = (re.split(r"\{(.*?)\}", pattern) for pattern in patterns.split())
    choices = ((part.split(",") if n % 2 else [part] for n, part in enumerate(parts)) for parts in words)
    return ["".join(chosen) for each in choices for chosen in product(*each)]
