"""How fast each family's batches are delivered at paper size, with no network to wait for and no cache."""

import time
from contextlib import closing

import numpy as np

from spoofkit.base._memory import keep_freed_memory
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._network_settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline._system_list import parse_system
from spoofkit.systems._frontend import FrontEnd
from spoofkit.training._labelled_data import LabelledData
from spoofkit.training._network_input import make_feed

FAMILIES = ("cqcc_resnet", "lcnn_fft", "cnn_rnn", "afn_sigmoid", "seresnet18_arelu")
SECONDS = 2
TURNS = 7
# The subset's stored epoch is over in a tenth of a second, and one loader idles at each end of it.
STORED_REPEATS = 8


def examples_a_second(config, path):
    """With one loader and with two, in turns, so that a slow spell of the machine hits both."""
    train, training = LabelledData(path, FrontEnd(config[FeatureSettings])), config[TrainingSettings]
    if train.is_stored:
        train.names, train.is_bonafide = train.names * STORED_REPEATS, np.tile(train.is_bonafide, STORED_REPEATS)

    def turn(feed):
        count, started = 0, time.perf_counter()
        while time.perf_counter() - started < SECONDS:
            epoch = feed.batches(config[NetworkSettings], training, [1, 1], range(training.batch_size))
            count += sum(len(labels) for _, labels in epoch)
        return count / (time.perf_counter() - started)

    with (
        closing(make_feed(config, train, train, 1, cache_mb=0)) as one,
        closing(make_feed(config, train, train, 2, cache_mb=0)) as two,
    ):
        return np.array([[turn(one), turn(two)] for _ in range(TURNS)]).T


def input_pipeline(bench):
    keep_freed_memory()
    for system in FAMILIES:
        config = parse_system(f"{system},epoch-of=utterances", [])[1]
        for how, path in (("stored", bench.stored(config[FeatureSettings])), ("on the fly", bench.data / "train")):
            one, two = examples_a_second(config, path)
            least, median, most = np.percentile(two / one, [0, 50, 100])
            yield (
                f"Input of {system}, {how}: {np.median(one):.0f} utterances a second; "
                f"two loaders, {median:.2f} times ({least:.2f} to {most:.2f})"
            )


BENCHMARKS = {"input": input_pipeline}
