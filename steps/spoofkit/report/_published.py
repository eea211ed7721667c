"""The papers' own figures, for runs that can be compared with them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from spoofkit.base._options import COMMAND_LINE, assignment
from spoofkit.report._inputs import Run, Systems, TestSet
from spoofkit.systems._config import resolve
from spoofkit.systems._store import system_of

# Trials in train, dev and eval.
_OFFICIAL_SIZES = {
    "asvspoof2017_v1": (3016, 1710, 13306),
    "asvspoof2017_v2": (3014, 1710, 13306),
    "asvspoof2019_la": (25380, 24844, 71237),
    "asvspoof2019_pa": (54000, 29700, 134730),
}
_SE = "seresnet18_relu,activation="
# Dev and eval EER in %, by source and by system as --systems would name it.
_FIGURES: dict[str, dict[str, dict[str, tuple[float | None, float]]]] = {
    "asvspoof2017_v2": {
        "Lai et al.": {
            "cqcc_gmm": (12.08, 29.35),
            "cqcc_gmm_cmvn": (9.06, 12.24),
            **dict.fromkeys(("ivector64_cosine", "ivector128_cosine"), (8.99, 14.77)),
            **dict.fromkeys(("ivector64_gaussian", "ivector128_gaussian"), (8.81, 15.11)),
            "lcnn_fft": (6.47, 16.08),
            "drn_relu": (6.69, 10.30),
            "drn_elu": (7.49, 10.16),
            "afn_sigmoid": (6.55, 8.99),
            "afn_softmax_t": (6.62, 9.28),
            "afn_softmax_f": (6.52, 9.34),
            "afn_tanh": (6.87, 10.17),
            "lai_sigmoid_softmax_f": (6.37, 8.80),
            "lai_sigmoid_softmax_t": (6.09, 8.54),
            "lai_softmax_t_softmax_f": (6.39, 8.98),
            "lai_all": (6.29, 8.67),
        }
    },
    "asvspoof2017_v1": {
        "STC": {
            "cqcc_gmm": (10.35, 30.60),
            "cqcc_gmm_mvn": (9.85, 17.31),
            "lpcc_ivector_svm": (9.80, 12.54),
            "lcnn_fft": (4.53, 7.37),
            "lcnn_fft_sw": (5.25, 11.81),
            "lcnn_cqt": (4.80, 16.54),
            "cnn_rnn": (7.51, 10.69),
            "stc_fusion": (3.95, 6.73),
        },
        "Chen et al.": {
            "cqcc_dnn": (5.18, 19.41),
            "cqcc_resnet": (5.05, 18.79),
            "mfcc_resnet": (10.95, 16.26),
            "chen_dnn_resnet": (5.05, 18.79),
            "chen_resnets": (3.45, 14.88),
            "chen_gmm_resnets": (2.58, 13.30),
            "chen_gmm_resnet_dnn": (2.76, 13.44),
        },
    },
    "asvspoof2019_la": {
        "the organisers": {"cqcc_gmm": (None, 9.57), "lfcc_gmm": (None, 8.09)},
        "the AReLU paper": {
            system: (None, eer)
            for system, eer in {
                "tdnn_relu": 5.66,
                "tdnn_arelu": 4.88,
                "resnet18_relu": 3.14,
                "resnet18_arelu": 2.92,
                "seresnet18_relu": 3.06,
                "seresnet18_arelu": 2.38,
                "seresnet18_leakyrelu": 2.80,
                "seresnet18_rrelu": 3.21,
                "seresnet18_elu": 4.70,
                "seresnet18_prelu": 2.65,
                "seresnet18_ensemble": 1.95,
                "arelu_with_relu": 2.36,
                "arelu_with_leakyrelu": 2.38,
                "arelu_with_rrelu": 2.68,
                "arelu_with_elu": 2.87,
                "arelu_with_prelu": 2.45,
                _SE + "relu+arelu": 2.37,
                _SE + "relu+arelu+prelu": 2.57,
                _SE + "relu+arelu+prelu+leakyrelu": 2.03,
                _SE + "arelu+prelu": 2.36,
                _SE + "arelu+leakyrelu": 2.34,
                _SE + "arelu+elu": 2.25,
                _SE + "relu+arelu+prelu+leakyrelu+elu": 2.21,
            }.items()
        },
    },
}


def official_corpus(train: TestSet, sets: Mapping[str, TestSet]) -> str:
    """The corpus's name if train, dev and eval are its complete official sets; else nothing."""
    parts = [train, *(sets[name] for name in ("dev", "eval") if name in sets)]
    sizes = tuple(len(part.data.utterances) for part in parts)
    same_corpus = all(part.corpus == train.corpus for part in parts)
    return train.corpus if same_corpus and sizes == _OFFICIAL_SIZES.get(train.corpus) else ""


def _essentials(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in ("seed", "attack-type", "precision")}


@lru_cache
def _settings_of(system: str, size: str) -> dict[str, Any]:
    words = f"base={system},size={size}".split(",")
    return _essentials(resolve(assignment(word, COMMAND_LINE) for word in words).as_dict())


def published_for(run: Run, corpus: str, systems: Systems) -> dict[str, Any] | None:
    """A model is recognised by its settings, not by its name, so a changed system is not set beside a paper's."""
    members = [systems.get(system_of(name)) for name in run.description.get("member_names", [])]
    is_trained_otherwise = "train_sets" in run.description
    if (
        not run.config
        or is_trained_otherwise
        or not all(runs and published_for(runs[0], corpus, systems) for runs in members)
    ):
        return None
    for source, figures in _FIGURES.get(corpus, {}).items():
        for system, (dev, evaluation) in figures.items():
            if _settings_of(system, run.settings["size"]) == _essentials(run.config.as_dict()):
                return {"source": source, "dev_eer": dev and dev / 100, "eval_eer": evaluation / 100}
    return None
