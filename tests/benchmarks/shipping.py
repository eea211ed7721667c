"""The large detectors on random weights, and their exports. The small ones need $SPOOFKIT_MIRROR."""

import csv
import shutil
import sys

import numpy as np
import safetensors.numpy

import spoofkit
from benchmarks.timing import measure, ratio
from helpers import RATE, ROOT, SHARED, run, write_wav

ORACLES = SHARED / "reference/ssl-detectors/oracle"
LARGE = ("antideepfake_w2v_small", "antideepfake_mms_300m", "spectra_aasist", "df_arena_500m")
LARGE += ("ssl_aasist", "xlsr_sls", "nes2net_x")
SMALL = ("rawnet_lrpd", "afn_2017", "lcnn_2021pa", "aasist", "aasist_l")
WITHOUT_TORCH = "av numpy safetensors scipy soundfile soxr threadpoolctl tqdm onnxruntime"
ONE_CORE = "taskset", "--cpu-list", "0"

_WARM = """import sys, timeit
{setup}
work()
print(sorted(timeit.repeat(work, number=1, repeat=5))[2])"""
_DETECT = """import spoofkit
detector = spoofkit.load(sys.argv[1])
work = lambda: detector.detect(sys.argv[2])"""
_TRANSFORMERS = """import soundfile, torch, transformers
sizes = dict(hidden_size=1024, num_hidden_layers=24, num_attention_heads=16, intermediate_size=4096)
config = transformers.Wav2Vec2Config(**sizes, feat_extract_norm="layer", do_stable_layer_norm=True, conv_bias=True)
model = transformers.Wav2Vec2Model(config).eval()
samples = torch.tensor(soundfile.read(sys.argv[2], dtype="float32")[0])[None]
work = torch.inference_mode()(lambda: model(samples).last_hidden_state.mean(dim=1))"""


def random_weights(name, path):
    """Write a file with the tensors of a published one."""
    rng = np.random.default_rng(0)
    tensors = {}
    with open(ORACLES / f"tensors/{name}.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            shape = [int(size) for size in row["shape"].split("x") if size.isdecimal()]
            values = rng.standard_normal(shape, np.float32)
            if len(shape) > 1:
                values /= np.sqrt(np.prod(shape[1:]), dtype=np.float32)
            else:
                values = values / 50 + row["name"].endswith(("weight", "running_var"))
            tensors[row["name"]] = np.asarray(values, row["dtype"])
    safetensors.numpy.save_file(tensors, path)
    return path


def call_of(bench):
    speech = [spoofkit.audio.read(path) for path in sorted(ROOT.glob("egs/mini/speech/en/*"))[:4]]
    return write_wav(bench.folder / "call.wav", np.concatenate(speech)[: 4 * RATE])


def warm_seconds(*contenders, call):
    """Return the best of two turns for each pair of a program and its model."""

    def once(setup, model):
        return float(run(*ONE_CORE, "python3", "-c", _WARM.format(setup=setup), model, call).stdout)

    return np.min([[once(*contender) for contender in contenders] for _ in range(2)], axis=0)


def large(bench):
    call = call_of(bench)
    weights = random_weights("antideepfake_mms_300m", bench.folder / "300m.safetensors")
    megabytes = weights.stat().st_size / 2**20
    peaks = []
    for file, model in ((ORACLES / "antideepfake_xlsr/model.safetensors", "tiny"), (weights, "300m")):
        commands = ("import", file, bench.folder / model), ("detect", bench.folder / model, call)
        peaks.append([measure("spoofkit", *words)[1] for words in commands])
    for what, above in zip(("Importing", "Loading and scoring"), np.subtract(peaks[1], peaks[0]), strict=True):
        yield f"{what} 300M: {above / megabytes:.2f} times the file's {megabytes:.0f} MB above a tiny model"
    seconds = warm_seconds((_DETECT, bench.folder / "300m"), (_TRANSFORMERS, ""), call=call)
    yield ratio("A warm detect of 4 s with it", *seconds, "transformers' encoder alone")


def exported(bench):
    call = call_of(bench)
    for name in (*SMALL, *LARGE):
        folder = bench.folder / "export"
        folder.mkdir()
        model = f"pretrained:{name}" if name in SMALL else folder / "model"
        if name in LARGE:
            run("spoofkit", "import", random_weights(name, folder / "weights"), model)
        said = run("spoofkit", "export", model, folder / "exported").stderr
        seconds = warm_seconds((_DETECT, folder / "exported"), (_DETECT, model), call=call)
        yield ratio(f"A warm detect of 4 s with {name}, exported", *seconds, "torch") + f"; {said.splitlines()[-1]}"
        shutil.rmtree(folder)


def without_torch(bench):
    """It installs from the package index."""
    environment = bench.folder / "small"
    run(sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={bench.folder}")
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    pip = sys.executable, "-m", "pip", "--python", environment / "bin/python3", "install"
    run(*pip, "--no-deps", next(bench.folder.glob("*.whl")), env={"PYTHONPATH": ""})
    run(*pip, "--constraint=constraints.txt", *WITHOUT_TORCH.split(), env={"PYTHONPATH": ""})
    run("spoofkit", "export", "pretrained:rawnet_lrpd", bench.folder / "rawnet")
    call = call_of(bench)
    commands = {
        "without torch": ("env", "PYTHONPATH=", environment / "bin/spoofkit", "detect", bench.folder / "rawnet", call),
        "with torch": ("spoofkit", "detect", "pretrained:rawnet_lrpd", call),
    }
    yield f"The install without torch takes {run('du', '-sm', environment).stdout.split()[0]} MB"
    for name, words in commands.items():
        seconds, peak = min(measure(*words) for _ in range(3))
        yield f"From the start to one answer of rawnet_lrpd {name}: {seconds:.2f} s and {peak:.0f} MB"


BENCHMARKS = {"large": large, "exported": exported, "without_torch": without_torch}
