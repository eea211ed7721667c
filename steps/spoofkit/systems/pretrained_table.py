"""The models that their authors published. `training/importing.py` reads their files."""

from typing import NamedTuple

PREFIX = "pretrained:"


class Pretrained(NamedTuple):
    attack_type: str
    training_data: str
    licence: str
    published: str
    address: str  # of the file, or of a zip archive that holds it
    file: str
    sha256: str
    converter: str  # its function in `training/state_dict_converters.py`
    options: str  # the system, as a word of --systems


_GITHUB = "https://raw.githubusercontent.com"
_AFN_FILE = "attention-2020-10-14_21_53_09-model_best.pth"
_LRPD_FOLDER = "checkpoints/antispoofing/lrpd_office_lrpd_aparts_asv17_train"
PRETRAINED = {
    "rawnet_lrpd": Pretrained(
        *("replay", "LRPD and ASVspoof 2017: real replays", "MIT", "11.91 % EER on 2017 eval"),
        f"{_GITHUB}/IDRnD/lrpd-paper-code/4a7be2a9/{_LRPD_FOLDER}/model.ckpt",
        "model.ckpt",
        "cb6a945544534c30370b14d763e85b365d5f2f2b81f369caeee5fdc76d499c6b",
        "rawnet",
        "rawnet",
    ),
    "afn_2017": Pretrained(
        *("replay", "ASVspoof 2017: real replays", "MIT", "12.34 % EER on 2017 eval"),
        f"{_GITHUB}/YuanGongND/efficient-voice-antispoof/78864cda/model_AFN/snapshots/attention/{_AFN_FILE}",
        _AFN_FILE,
        "cee35b82e4cae2f79fe84d88b7eb1a5c54972987503a8d62e743891b81a463f4",
        "afn",
        "afn_sigmoid,features=logspec_scaled,align-corners=true,long-input=truncate",
    ),
    "lcnn_2021pa": Pretrained(
        *("replay", "ASVspoof 2019 PA: simulated replays", "BSD 3-Clause", "none that we have a source for"),
        "https://www.asvspoof.org/asvspoof2021/pre_trained_PA_LFCC-LCNN.zip",
        "pa_trained_network.pt",
        "1c6d6f30ed1042e584508a9adecc0e514983fff64cdfb3ae3de848064b6e91e0",
        "lcnn_lstm",
        "lfcc_lcnn",
    ),
    "aasist": Pretrained(
        *("synthetic", "ASVspoof 2019 LA", "MIT", "0.83 % EER on 2019 LA eval"),
        f"{_GITHUB}/clovaai/aasist/main/models/weights/AASIST.pth",
        "AASIST.pth",
        "51d2d9cf0738172f61e2a384ec50a54a55363240f67c971ed55a92435bc1a1c0",
        "aasist",
        "aasist",
    ),
    "aasist_l": Pretrained(
        *("synthetic", "ASVspoof 2019 LA", "MIT", "0.99 % EER on 2019 LA eval"),
        f"{_GITHUB}/clovaai/aasist/main/models/weights/AASIST-L.pth",
        "AASIST-L.pth",
        "814331d088032bb4c3fa61cc014789eadeed464209dd094ab3a2dd6ffbdce27a",
        "aasist",
        "aasist_l",
    ),
}
