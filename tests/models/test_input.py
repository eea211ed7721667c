"""A network's input, from real data directories."""

import shutil

import numpy as np
import pytest
import torch

from helpers import write_tables
from spoofkit.base.errors import SpoofkitError
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.front_end import FrontEnd
from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import TrainDataset
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.network_input import make_data_loaders
from spoofkit.training.shared_cache import SharedCache

AUGMENTED = "tdnn_relu,features=lfcc,frames=50,batch-size=8,augment-stationary=0.5,augment-freq-mask=0.5"


def feed_of(system, train, loaders=0, cache_mb=100, start_method=None):
    config = parse_system(system, [])[1]
    data = LabelledData(train, FrontEnd(config[FeatureSettings]))
    data_loaders = make_data_loaders(config, data, data, loaders, cache_mb, start_method=start_method)

    def epoch(number):
        batches = data_loaders.batches(config[NetworkSettings], config[TrainingSettings], [1, number], range(8))
        utterances = data_loaders.utterances("dev", range(len(data.names)))
        return [part.numpy().copy() for batch in batches for part in batch] + [matrix for (matrix,) in utterances]

    return epoch


def same(one, other):
    return len(one) == len(other) and all(map(np.array_equal, one, other))


@pytest.mark.parametrize("start_method", ["fork", "spawn", "forkserver"])
@pytest.mark.slow
def test_loaders_give_the_batches_of_a_run_without_them(tiny_run, start_method):
    plain = feed_of(AUGMENTED, tiny_run / "data/train", cache_mb=0)
    loaded = feed_of(AUGMENTED, tiny_run / "data/train", 2, start_method=start_method)
    assert same(loaded(1), plain(1)) and same(loaded(2), plain(2)) and not same(plain(1), plain(2))


def test_too_little_shared_memory_is_explained(monkeypatch):
    def no_room(size):
        raise RuntimeError("unable to allocate shared memory(shm): No space left on device (28)")

    monkeypatch.setattr(torch.UntypedStorage, "_new_shared", no_room)
    examples = TrainDataset(np.arange(64) % 2 == 0, lambda index, rng: (np.ones((4, 3), np.float32), True))
    settings = NetworkSettings(frames=4), TrainingSettings(batch_size=16), [1, 1], range(16)
    with pytest.raises(SpoofkitError, match="/dev/shm has no room.*--shm-size"):
        next(DataLoaders(examples, {}, 1, start_method="fork").batches(*settings))
    assert len(list(DataLoaders(examples, {}, 0).batches(*settings))) == 4


@pytest.mark.parametrize("loaders", [0, 2])
def test_small_batches_that_travel_together_are_those_that_would_travel_alone(loaders):
    settings = NetworkSettings(frames=4), TrainingSettings(batch_size=16), [1, 1]
    examples = TrainDataset(np.arange(1000) % 2 == 0, lambda index, rng: (index + rng.random((9, 3)), index % 2 == 0))
    alone = DataLoaders(examples, {}).batches(*settings, range(16))
    together = DataLoaders(examples, {}, loaders, start_method="fork").batches(*settings, range(3, 6))
    for (whole, classes), (part, its_classes) in zip(alone, together, strict=True):
        assert torch.equal(part, whole[3:6]) and torch.equal(its_classes, classes[3:6])


def test_an_epoch_of_frames_is_the_same_stored_and_on_the_fly(tiny_run):
    system = "cqcc_dnn,features=lfcc,batch-size=8"
    assert same(feed_of(system, tiny_run / "data/train_lfcc")(1), feed_of(system, tiny_run / "data/train", 2)(1))


def test_what_one_loader_has_cached_serves_all_of_them_in_later_epochs(tiny_run, tmp_path):
    data = DataDir(tiny_run / "data/train")
    (tmp_path / "audio").mkdir()
    copies = {name: shutil.copy(path, tmp_path / "audio") for name, path in data.table("wav.scp").items()}
    write_tables(tmp_path, wav_scp=copies, utt2spk=data.table("utt2spk"), utt2label=data.table("utt2label"))
    system = AUGMENTED.replace("stationary=0.5", "stationary=1,balanced=false")
    cached, uncached = (feed_of(system, tmp_path, 2, megabytes) for megabytes in (100, 0))
    assert same(cached(1), uncached(1))
    expected = uncached(2)
    shutil.rmtree(tmp_path / "audio")
    assert same(cached(2), expected)
    with pytest.raises(SpoofkitError, match=r"^MINI_T_\d+: .* cannot be read"):
        uncached(2)


def test_the_cache_keeps_to_its_budget():
    cache, third = SharedCache(4, 1), np.ones((1000, 87), np.float32)
    for slot in range(4):
        cache.put(slot, slot * third)
    assert np.array_equal(cache.get(2), 2 * third) and cache.get(3) is None
