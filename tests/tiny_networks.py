"""A tiny network of each architecture, with random weights."""

import torch

from spoofkit.backends.network import build_system_network
from spoofkit.base.options import COMMAND_LINE, parse_option
from spoofkit.base.tensors import add_prefix
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.config import resolve
from spoofkit.models.front_end import feature_dim
from spoofkit.nnet.network import state_as_arrays
from spoofkit.pretrained.importing import write_imported

ON_FEATURES = "features=lfcc,width=0.25,frames=48"
ON_AN_ENCODER = (
    "features=waveform,frames=6480,wav2vec-layers=1,wav2vec-width=64,wav2vec-feed-forward=16,wav2vec-channels=8"
)
NETWORKS = {
    "aasist": "base=aasist,size=small,frames=16000",
    "afn": f"{ON_FEATURES},geometry=compact,long-input=whole",
    "cnn_rnn": f"{ON_FEATURES},long-input=whole",
    "frame_dnn": f"{ON_FEATURES},long-input=whole",
    "frame_resnet": ON_FEATURES,
    "lcnn": ON_FEATURES,
    "lcnn_lstm": f"{ON_FEATURES},long-input=whole",
    "rawnet": "base=rawnet,size=small,frames=8000",
    "resnet18": f"{ON_FEATURES},activation=arelu,loss=one_class,long-input=whole",
    "spectral_cnn": f"{ON_FEATURES},long-input=whole",
    "tdnn": f"{ON_FEATURES},long-input=whole",
    "ssl_head": f"{ON_FEATURES},long-input=whole",
    "ssl_frames": f"{ON_FEATURES},long-input=whole",
    "ssl_aasist": f"{ON_FEATURES}",
    "spectra_aasist": f"{ON_AN_ENCODER},preemphasis-coefficient=0.97,long-input=truncate",
    "ssl_conformer": f"{ON_AN_ENCODER},wav2vec-states=all",
    "ssl_mean": f"{ON_AN_ENCODER},wav2vec-normalise=true,long-input=whole",
    "ssl_nes2net": "features=lfcc,num-filters=32,num-ceps=32,delta-order=1,frames=48,long-input=whole",
    "ssl_sls": f"{ON_FEATURES},sls-frames=48,sls-hidden=8",
}


def tiny_config(architecture, options=""):
    words = f"backend=nnet,{NETWORKS[architecture]},architecture={architecture},{options}".rstrip(",").split(",")
    return resolve(parse_option(word, COMMAND_LINE) for word in words)


def random_model(architecture, folder, options=""):
    config = tiny_config(architecture, options)
    feat_dim = feature_dim(config[FeatureSettings])
    torch.manual_seed(0)
    weights = add_prefix("network", state_as_arrays(build_system_network(config, feat_dim)))
    write_imported(folder, config, weights, "0" * 64, feat_dim)
    return folder
