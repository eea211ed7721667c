"""Training and scoring on a card, beside a plain torch script with a DataLoader. It needs only the repository.

The audio is the demonstration's speech, and the encoder has random weights. Without a card, it runs at a tiny size.
"""

import os
import time
from itertools import cycle, islice

import numpy as np
import torch
from torch.utils.data import DataLoader

from benchmarks.networks import plain_copy
from helpers import RATE, run, write_tables, write_wav
from speech import genuine, spoofed
from spoofkit.audio.reader import read_audio
from spoofkit.base.options import OptionValue, as_conf
from spoofkit.features.postprocess import repeat_to
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config
from spoofkit.models.lists import predict_data
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.run_options import NetworkRunOptions
from spoofkit.nnet.checkpoint import EpochProgress
from spoofkit.nnet.loss import Labels
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.training.network_job import network_training

HAS_CARD = torch.cuda.is_available()
DEVICE = "cuda" if HAS_CARD else "cpu"
UTTERANCES, STEPS, COMPARED = (384, 24, 4) if HAS_CARD else (8, 2, 2)
WHOLE = "ssl_aasist,architecture=ssl_mean,features=waveform,ssl-tuned-layers=0,ssl-tuned-stem=false,long-input=whole"
# Each with its options at the tiny size.
SYSTEMS = {
    "afn_sigmoid": "",
    "lcnn_fft": "",
    "cnn_rnn": "",
    "cqcc_dnn": "",
    "cqcc_resnet": "",
    "seresnet18_arelu": "",
    "aasist": "frames=16000",
    "ssl_aasist,ssl-model={encoder}": "ssl-model={encoder},ssl-first-layer=2,ssl-tuned-stem=true,frames=8000",
    "ssl,ssl-model={encoder},ssl-first-layer=12,ssl-layers=12": "ssl-first-layer=2,ssl-layers=2",
    f"antideepfake={WHOLE},wav2vec-layers=24": "frames=8000,wav2vec-layers=1,wav2vec-width=32,wav2vec-channels=8",
}


def write_encoder(folder):
    """Of XLS-R 300M's size."""
    from transformers import Wav2Vec2Config, Wav2Vec2Model

    layers, width, channels = (24, 1024, 512) if HAS_CARD else (2, 32, 8)
    sizes = {"num_hidden_layers": layers, "hidden_size": width, "intermediate_size": 4 * width}
    style = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
    Wav2Vec2Model(Wav2Vec2Config(num_attention_heads=16, conv_dim=[channels] * 7, **sizes, **style)).save_pretrained(
        folder
    )
    return folder


def write_corpus(folder):
    """Its utterances last about as long as those of ASVspoof 2019 LA."""
    lengths = np.random.default_rng(0).lognormal(1.15 if HAS_CARD else 0, 0.4, UTTERANCES)
    files = {}
    for number, seconds in enumerate(lengths):
        samples = genuine(seconds, first=number % 40)
        files[f"{number:04}"] = write_wav(folder / f"{number}.flac", spoofed(samples) if number % 2 else samples)
    labels = {name: ("bonafide", "spoof")[int(name) % 2] for name in files}
    return write_tables(folder / "data", wav_scp=files, utt2spk={name: name for name in files}, utt2label=labels)


def timed(work):
    started = time.perf_counter()
    result = work()
    if HAS_CARD:
        torch.cuda.synchronize()
    return result, time.perf_counter() - started


def plain_training(training):
    """Return the utterances a second of float32, Adam, torch's own layers, and a loss that is read at each step."""
    trainer = training.trainer
    network = plain_copy(trainer.network).to(memory_format=torch.contiguous_format).train()
    optimiser = torch.optim.Adam(network.parameters(), 1e-6)
    frames, batch_size = network.settings.frames, trainer.settings.batch_size
    examples = trainer.data_loaders.examples

    class Crops(torch.utils.data.Dataset):
        def __getitem__(self, index):
            matrix, is_bonafide = examples.load(index, np.random.default_rng())
            return repeat_to(matrix, frames)[:frames].T.copy(), is_bonafide

    order = list(islice(cycle(range(UTTERANCES)), (STEPS + 2) * batch_size))
    batches = iter(DataLoader(Crops(), batch_size, sampler=order, num_workers=trainer.data_loaders.loaders))

    def steps(count):
        for features, labels in islice(batches, count):
            optimiser.zero_grad()
            loss = network.training_losses(network, features.to(DEVICE), Labels(labels.to(DEVICE))).mean()
            loss.backward()
            optimiser.step()
            loss.item()

    steps(2)
    return STEPS * batch_size / timed(lambda: steps(STEPS))[1]


def train(config, data, folder):
    """Return the rate, the share of waiting, the peak of memory in bytes, and the plain script's rate."""
    with network_training(Config((*config.groups, NetworkRunOptions(DEVICE))), data, data, folder) as training:
        trainer = training.trainer
        trainer.run_epoch()  # starts the loaders, and tunes cuDNN
        trainer.state.epoch = EpochProgress()
        if HAS_CARD:
            torch.cuda.reset_peak_memory_stats()
        epoch, seconds = timed(trainer.run_epoch)
        memory = torch.cuda.max_memory_allocated() if HAS_CARD else 0
        training.save(folder, {})
        trainer.state.optimiser.state.clear()
        trainer.state.optimiser.zero_grad()
        rate = STEPS * trainer.settings.batch_size / seconds
        return rate, epoch.waiting_seconds / seconds, memory, plain_training(training)


def plain_scoring(model, data):
    """Return the utterances a second. Only a network that crops gets a batch, as in its authors' script."""
    inference, front_end = model.backend.inference, model.front_end
    network = plain_copy(inference.network).to(memory_format=torch.contiguous_format)
    sources = list(data.audio().values())

    class Utterances(torch.utils.data.Dataset):
        def __len__(self):
            return len(sources)

        def __getitem__(self, index):
            return list(front_end.prepare([read_audio(sources[index], RATE)]))

    def score():
        batch_size = 16 if network.settings.long_input == "truncate" else 1
        for batch in DataLoader(Utterances(), batch_size, num_workers=4 * HAS_CARD, collate_fn=list):
            inputs = [matrix for blocks in front_end.encode(batch) for matrix in inference.inputs(blocks)]
            with torch.no_grad():
                network(inference.tensor(inputs)).cpu()

    return len(sources) / timed(score)[1]


def score(folder, data):
    """Return the rate, the plain script's, and the largest difference from the CPU's scores."""
    model = load_model(ModelDir(folder), DEVICE)
    names = data.utterances * (4 if HAS_CARD else 1)
    list(predict_data(model, data, names[:COMPARED], raw=True))
    outputs, seconds = timed(lambda: list(predict_data(model, data, names, raw=True)))
    on_cpu = predict_data(load_model(ModelDir(folder), "cpu"), data, names[:COMPARED], raw=True)
    difference = max(abs(one.score - other.score) for one, other in zip(on_cpu, outputs, strict=False))
    return (
        len(names) / seconds,
        plain_scoring(load_model(ModelDir(folder), DEVICE, precision="float32"), data),
        difference,
    )


def gpu(bench):
    if HAS_CARD:  # the other benchmarks keep to one core
        os.environ.pop("OMP_NUM_THREADS", None)
    yield f"On {torch.cuda.get_device_name() if HAS_CARD else 'the CPU, at a tiny size'}; rates are utterances a second"
    data, encoder = write_corpus(bench.folder / "corpus"), write_encoder(bench.folder / "encoder")
    for word, tiny in SYSTEMS.items():
        options = [word, f"steps-per-epoch={STEPS}", "epoch-of=utterances"]
        options += [] if HAS_CARD else [*filter(None, [tiny]), "batch-size=2"]
        size = OptionValue("size", "paper" if HAS_CARD else "small")
        name = word.split(",")[0].split("=")[0]
        config = parse_system(",".join(options).format(encoder=encoder), [size])[1]
        folder = bench.folder / name
        features = data
        if config[FeatureSettings].feature_type != "waveform" and not config[FeatureSettings].ssl_tuned_stem:
            features = write_tables(
                folder / "data", **{table: DataDir(data).table(table) for table in ("wav.scp", "utt2spk", "utt2label")}
            )
            (features / "features.conf").write_text(as_conf(config[FeatureSettings]))
            archives = f"ark,scp:{features}/feats.ark,{features}/feats.scp"
            threads = {"OMP_NUM_THREADS": ""} if HAS_CARD else None
            run(
                "local/make_feats.py",
                f"--config={features}/features.conf",
                f"scp:{data}/wav.scp",
                archives,
                env=threads,
            )
        rate, waiting, memory, plain = train(config, features, folder / "model")
        yield (
            f"Training {name}: {rate:.1f}, {rate / plain:.2f} times the plain script's; {waiting:.0%} waiting; "
            f"{memory / 1e9:.1f} GB"
        )
        rate, plain, difference = score(folder / "model", DataDir(data))
        ratio = f"{rate / plain:.2f} times the plain script's"
        yield f"Scoring {name}: {rate:.1f}, {ratio}; within {difference:.1e} of the CPU"


BENCHMARKS = {"gpu": gpu}
