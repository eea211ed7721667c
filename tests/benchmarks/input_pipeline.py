"""How fast each family's batches are delivered at paper size, with no network to wait for and no cache."""

import time
from contextlib import ExitStack, closing

import numpy as np

from helpers import RATE, noise, write_wav
from spoofkit.base.runtime_tuning import keep_freed_memory
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.network_input import make_data_loaders

FAMILIES = ("cqcc_resnet", "lcnn_fft", "cnn_rnn", "afn_sigmoid", "seresnet18_arelu")
SECONDS = 1
TURNS = 5
# The subset's stored epoch is over in a tenth of a second, and one loader idles at each end of it.
STORED_REPEATS = 4
ON_THE_FLY_STEP = 4  # a turn is a whole epoch, which would take up to half a minute


def examples_a_second(train, contenders):
    """Each is a config and its number of loaders. They take turns, so that a slow spell of the machine hits all."""
    if train.is_stored:
        train.names, train.is_bonafide = train.names * STORED_REPEATS, np.tile(train.is_bonafide, STORED_REPEATS)
    else:
        train.names, train.is_bonafide = train.names[::ON_THE_FLY_STEP], train.is_bonafide[::ON_THE_FLY_STEP]

    def turn(data_loaders, config):
        count, started, training = 0, time.perf_counter(), config[TrainingSettings]
        while time.perf_counter() - started < SECONDS:
            epoch = data_loaders.batches(config[NetworkSettings], training, [1, 1], range(training.batch_size))
            count += sum(len(labels) for _, labels in epoch)
        return count / (time.perf_counter() - started)

    with ExitStack() as stack:
        loaders_by_cache = [
            (stack.enter_context(closing(make_data_loaders(config, train, train, loaders, cache_mb=0))), config)
            for config, loaders in contenders
        ]
        return np.array([[turn(*each) for each in loaders_by_cache] for _ in range(TURNS)]).T


def input_pipeline(bench):
    keep_freed_memory()
    for system in FAMILIES:
        config = parse_system(f"{system},epoch-of=utterances", [])[1]
        for how, path in (("stored", bench.stored(config[FeatureSettings])), ("on the fly", bench.data / "train")):
            one, two = examples_a_second(
                LabelledData(path, FrontEnd(config[FeatureSettings])), [(config, 1), (config, 2)]
            )
            least, median, most = np.percentile(two / one, [0, 50, 100])
            yield (
                f"Input of {system}, {how}: {np.median(one):.0f} utterances a second; "
                f"two loaders, {median:.2f} times ({least:.2f} to {most:.2f})"
            )


def recorded_sounds(bench):
    """Every utterance gets a stretch of a five-minute noise and a room of a second, as in MUSAN and RIRS_NOISES."""
    keep_freed_memory()
    for seed in range(8):
        write_wav(bench.folder / f"noise/{seed}.wav", noise(300, seed))
        write_wav(bench.folder / f"rooms/{seed}.wav", noise(1, seed) * np.exp(-np.arange(RATE) / 2000))
    sounds = f"augment-noise=1,noise-dir={bench.folder}/noise,augment-reverb=1,rir-dir={bench.folder}/rooms"
    for system in FAMILIES:
        configs = [parse_system(f"{system},epoch-of=utterances{more}", [])[1] for more in ("", f",{sounds}")]
        train = LabelledData(bench.data / "train", FrontEnd(configs[0][FeatureSettings]))
        plain, changed = examples_a_second(train, [(config, 1) for config in configs])
        yield f"Input of {system} with noise and rooms: {np.median(changed / plain):.2f} of the rate without them"


BENCHMARKS = {"input": input_pipeline, "sounds": recorded_sounds}
