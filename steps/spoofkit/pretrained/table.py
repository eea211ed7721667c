"""The models that their authors published. `pretrained/importing.py` reads their files."""

from collections.abc import Mapping
from typing import NamedTuple

from spoofkit.models.model_dir import ModelDir

PREFIX = "pretrained:"
DEFAULT = "default"
# AND fusions of rows of the table.
JOINED = {DEFAULT: ("spectra_aasist", "rawnet_lrpd")}
_HUB = "https://huggingface.co"
_GITHUB = "https://raw.githubusercontent.com"
_TEST_SETS = {
    "asvspoof2017_v2": "ASVspoof 2017 eval",
    "asvspoof2019_la": "ASVspoof 2019 LA eval",
    "asvspoof2021_la": "ASVspoof 2021 LA",
    "asvspoof2021_df": "ASVspoof 2021 DF",
    "asvspoof5": "ASVspoof 5",
    "in_the_wild": "In-the-Wild",
    "deepfake_eval_2024": "Deepfake-Eval-2024",
}


class Pretrained(NamedTuple):
    attack_type: str
    training_data: str
    corpora: tuple[str, ...] | None  # those among it that we can name; None if the training data is undisclosed
    licence: str
    eers: Mapping[str, float]  # as published, in %, by the corpus of the test set
    file: str
    converter: str  # its function in `pretrained/state_dict_converters.py`, or its family in `wav2vec_converters.py`
    options: str = ""  # of a small network: the system, as a word of --systems
    bonafide_output: int = 1
    url: str = ""  # of the file or of a zip archive that holds it, unless it is on the Hub
    hub_repo: str = ""
    revision: str = ""
    sha256: str = ""  # empty where none is known
    megabytes: float = 0.0
    settings: Mapping[str, object] = {}  # that its tensors' shapes imply; without a checksum, they identify the file
    decisions: str = ""  # what has been published of its errors at a threshold, or of how its authors decide
    caveat: str = ""  # a weakness that we have measured; docs/pretrained.md has the data

    @property
    def address(self) -> str:
        return f"{_HUB}/{self.hub_repo}/resolve/{self.revision or 'main'}/{self.file}" if self.hub_repo else self.url

    @property
    def size(self) -> str:
        return f"{self.megabytes / 1000:.2f} GB" if self.megabytes >= 1000 else f"{self.megabytes:.3g} MB"

    @property
    def eers_by_title(self) -> dict[str, float]:
        """From the best to the worst."""
        return {
            _TEST_SETS.get(corpus, corpus): self.eers[corpus] for corpus in sorted(self.eers, key=self.eers.__getitem__)
        }

    @property
    def published(self) -> str:
        figures = [f"{eer:.2f} % on {test_set}" for test_set, eer in self.eers_by_title.items()]
        if len(figures) > 1:
            figures[0] += " at best"
            figures[-1] = f"and {figures[-1]} at worst"
        return f"an EER of {', '.join(figures)}" if figures else "no figure that we have a source for"

    def notice(self) -> str:
        """Return the text that stays with the weights."""
        return f"These weights derive from {self.file}, as published at\n{self.address}\n\nLicence: {self.licence}\n"


def _encoder(layers: int, width: int, has_conv_bias: bool = True) -> dict[str, object]:
    return {"wav2vec-layers": layers, "wav2vec-width": width, "wav2vec-conv-bias": has_conv_bias}


# By size: the start of the Hub's name, the megabytes, the encoder, and the EERs with and without augmentation on
# In-the-Wild and on Deepfake-Eval-2024.
_ANTIDEEPFAKE = {
    "small": ("wav2vec-small", 380, _encoder(12, 768, False), (4.23, 4.65), (33.33, 31.97)),
    "large": ("wav2vec-large", 1270, _encoder(24, 1024), (1.91, 2.25), (33.36, 30.06)),
    "mms_300m": ("mms-300m", 1270, _encoder(24, 1024), (2.90, 2.00), (32.84, 31.39)),
    "mms_1b": ("mms-1b", 3860, _encoder(48, 1280), (1.82, 1.87), (27.70, 27.54)),
    "xlsr_1b": ("xls-r-1b", 3860, _encoder(48, 1280), (1.35, 1.36), (26.76, 26.17)),
    "xlsr_2b": ("xls-r-2b", 8650, _encoder(48, 1920), (1.23, 1.31), (27.76, 25.76)),
    "hubert_xl": ("hubert-xlarge", 3860, _encoder(48, 1280, False), (5.23, 17.99), (34.10, 47.73)),
}
# By the authors' cards, on Deepfake-Eval-2024 at our threshold, in %: the fakes accepted, and the genuine rejected.
_ANTIDEEPFAKE_ERRORS = {
    "antideepfake_small": (67.3, 9.3),
    "antideepfake_large": (67.5, 8.0),
    "antideepfake_xlsr_1b": (55.1, 9.0),
    "antideepfake_hubert_xl": (67.4, 9.4),
}
# The revision and the SHA-256.
_ANTIDEEPFAKE_PINS = {
    "antideepfake_small": (
        "9a13264b5dcc827a8d5a4f8e01fccefa392f886b",
        "828ee456122f86d5d631cb7895a10e5c62c78a4fcb8a8b1c42cb5838a9abcfe0",
    ),
    "antideepfake_large": (
        "7ccfcbb27d3098dafeb67596d4bb26e51e4627fc",
        "b27943fefaff677bc95890051cf27b14fd72ab66e55eca6d3395cdb5788c2bb5",
    ),
    "antideepfake_mms_300m": (
        "7928e119e09f616b2ce698892e00ca22dbaa40bf",
        "9bd5d9785bf72f91dfca8508651354946c4b307921cb358505e1b94035102224",
    ),
}
_ASVSPOOF_SYNTHETIC = ("asvspoof2019_la", "asvspoof2021_la", "asvspoof2021_df", "asvspoof2021", "asvspoof5")


def _antideepfake_rows() -> dict[str, Pretrained]:
    """`_nda` is the authors' mark for "no data augmentation"."""
    rows = {}
    for size, (hub_name, megabytes, encoder, *eers) in _ANTIDEEPFAKE.items():
        for suffix, best, worst in zip(("", "_nda"), *eers, strict=True):
            name = f"antideepfake_{size}{suffix}"
            revision, sha256 = _ANTIDEEPFAKE_PINS.get(name, ("", ""))
            decisions = ""
            if name in _ANTIDEEPFAKE_ERRORS:
                accepted, rejected = _ANTIDEEPFAKE_ERRORS[name]
                decisions = (
                    f"on Deepfake-Eval-2024, at the threshold that we use, it passed {accepted} % of the fakes and "
                    f"called {rejected} % of the genuine recordings fake"
                )
            rows[name] = Pretrained(
                attack_type="synthetic",
                training_data="74,000 hours of many corpora, among them ASVspoof's eval sets",
                corpora=(*_ASVSPOOF_SYNTHETIC, "wavefake", "mlaad", "spoofceleb", "dfadd", "codecfake"),
                licence="CC BY-NC-SA 4.0, by NII's Yamagishi Lab; for non-commercial use only",
                eers={"in_the_wild": best, "deepfake_eval_2024": worst},
                decisions=decisions,
                settings={"architecture": "ssl_mean", **encoder},
                file="model.safetensors",
                converter="antideepfake",
                hub_repo=f"nii-yamagishilab/{hub_name}-anti-deepfake{suffix.replace('_', '-')}",
                revision=revision,
                sha256=sha256,
                megabytes=megabytes,
            )
    return rows


_DF_ARENA = Pretrained(
    attack_type="synthetic",
    training_data="ASVspoof 2019 and 5, Codecfake, LibriSeVoc, DFADD, CtrSVDD, SpoofCeleb, MLAAD and EnvSDD",
    corpora=("asvspoof2019_la", "asvspoof5", "codecfake", "dfadd", "spoofceleb", "mlaad"),
    licence="the authors' own; for non-commercial use only",
    eers={},
    file="pytorch_model.bin",
    converter="df_arena",
)
_AASIST = Pretrained(
    attack_type="synthetic",
    training_data="ASVspoof 2019 LA",
    corpora=("asvspoof2019_la",),
    licence="MIT, copyright 2021-present NAVER Corp.",
    eers={},
    file="",
    converter="aasist",
)
_AASIST_FOLDER = f"{_GITHUB}/clovaai/aasist/a04c9863f63d44471dde8a6abcb3b082b07cd1d1/models/weights"
_AFN_FILE = "attention-2020-10-14_21_53_09-model_best.pth"
_AFN_COMMIT = f"{_GITHUB}/YuanGongND/efficient-voice-antispoof/78864cda63aa95b1bc698d917142442683000594"
_LRPD_COMMIT = f"{_GITHUB}/IDRnD/lrpd-paper-code/4a7be2a9b9974982d3d0c0e971a5e3d1e51cdad1"

PRETRAINED = {
    "spectra_aasist": Pretrained(
        attack_type="synthetic",
        training_data="not disclosed",
        corpora=None,
        licence="Apache-2.0 by the header of its model card, and MIT by its text",
        eers={"in_the_wild": 1.46, "asvspoof5": 14.22},  # those of 2021 are on other trials than the official ones
        file="model.safetensors",
        converter="spectra_aasist",
        hub_repo="lab260/Spectra-AASIST",
        revision="eb65c2662d9e646d72557b3f4bdd08b000068c7f",
        sha256="2e2727a7397f78d28b0a2a2b8ee031ff08143b9c431ea7f06fc29a808b0180db",
        megabytes=1264,
        decisions="it calls a recording genuine if its output 1 is above -1.140625, where we go by the difference of "
        "its two outputs; on one user's 1,671 files, ours flagged one in a hundred more",
    ),
    **_antideepfake_rows(),
    "df_arena_500m": _DF_ARENA._replace(
        eers={"in_the_wild": 1.76},
        hub_repo="Speech-Arena-2025/DF_Arena_500M_V_1",
        revision="8258fa8e74ff9b8ad20d4c939c1a7f694a6e4080",
        megabytes=1750,
        settings={"architecture": "ssl_conformer", **_encoder(24, 1024)},
    ),
    "df_arena_1b": _DF_ARENA._replace(
        eers={
            "in_the_wild": 0.91,
            "asvspoof2019_la": 1.14,
            "asvspoof2021_la": 4.66,
            "asvspoof2021_df": 1.75,
            "asvspoof5": 17.25,
        },
        hub_repo="Speech-Arena-2025/DF_Arena_1B_V_1",
        revision="fb6ce85de12c2c5a509d89114adaf827dd75f49f",
        sha256="780bc14fd4c15e65d58efdef728427cf03cd29cd60be528e97badf8c89087988",
        megabytes=4592,
    ),
    "aasist": _AASIST._replace(
        eers={"asvspoof2019_la": 0.83},
        file="AASIST.pth",
        options="aasist",
        caveat="it called 97 % of 60 genuine recordings from another source fake",
        url=f"{_AASIST_FOLDER}/AASIST.pth",
        sha256="51d2d9cf0738172f61e2a384ec50a54a55363240f67c971ed55a92435bc1a1c0",
        megabytes=1.28,
    ),
    "aasist_l": _AASIST._replace(
        eers={"asvspoof2019_la": 0.99},
        file="AASIST-L.pth",
        options="aasist_l",
        caveat="it called 98 % of 60 genuine recordings from another source fake",
        url=f"{_AASIST_FOLDER}/AASIST-L.pth",
        sha256="814331d088032bb4c3fa61cc014789eadeed464209dd094ab3a2dd6ffbdce27a",
        megabytes=0.43,
    ),
    "rawnet_lrpd": Pretrained(
        attack_type="replay",
        training_data="LRPD and ASVspoof 2017: real replays",
        corpora=("asvspoof2017_v1", "asvspoof2017_v2"),
        licence="MIT, copyright 2021 ID R&D",
        eers={"asvspoof2017_v2": 11.91},
        file="model.ckpt",
        converter="rawnet",
        options="rawnet",
        bonafide_output=0,
        caveat="it took 6 % of genuine recordings from the web for replays, and missed 95 % of 79 simulated replays",
        url=f"{_LRPD_COMMIT}/checkpoints/antispoofing/lrpd_office_lrpd_aparts_asv17_train/model.ckpt",
        sha256="cb6a945544534c30370b14d763e85b365d5f2f2b81f369caeee5fdc76d499c6b",
        megabytes=3.04,
    ),
    "afn_2017": Pretrained(
        attack_type="replay",
        training_data="ASVspoof 2017: real replays",
        corpora=("asvspoof2017_v1", "asvspoof2017_v2"),
        licence="unclear: the repository has none at its top, but the weights' folder has the MIT licence, "
        "copyright 2018 Cheng-I Jeff Lai",
        eers={"asvspoof2017_v2": 12.34},
        file=_AFN_FILE,
        converter="afn",
        options="afn_sigmoid,features=logspec_scaled,align-corners=true,long-input=truncate",
        caveat="it missed 96 % of 79 simulated replays",
        url=f"{_AFN_COMMIT}/model_AFN/snapshots/attention/{_AFN_FILE}",
        sha256="cee35b82e4cae2f79fe84d88b7eb1a5c54972987503a8d62e743891b81a463f4",
        megabytes=3.2,
    ),
    "lcnn_2021pa": Pretrained(
        attack_type="replay",
        training_data="ASVspoof 2019 PA: simulated replays",
        corpora=("asvspoof2019_pa",),
        licence="none is stated for the weights; the program has the BSD 3-Clause licence, copyright 2020 Xin Wang, "
        "NII. Our checksum is that of a copy, and was never compared with the official download",
        eers={},
        file="pa_trained_network.pt",
        converter="lcnn_lstm",
        options="lfcc_lcnn",
        caveat="it missed 85 % of 79 simulated replays once the silence at their ends was cut off",
        url="https://www.asvspoof.org/asvspoof2021/pre_trained_PA_LFCC-LCNN.zip",
        sha256="1c6d6f30ed1042e584508a9adecc0e514983fff64cdfb3ae3de848064b6e91e0",
        megabytes=1.12,
    ),
}

_ON_A_CLOUD_DRIVE = Pretrained(
    attack_type="synthetic",
    training_data="ASVspoof 2019 LA",
    corpora=("asvspoof2019_la",),
    licence="that of the repository is MIT",
    eers={},
    file="",
    converter="xlsr_aasist",
    url="https://github.com/TakHemlata/SSL_Anti-spoofing",
    megabytes=1272,
)
# Their authors use cloud drives, so the user fetches these, and `spoofkit import` knows them by their checksums.
IMPORTED_BY_HAND = {
    "xlsr_aasist_la": _ON_A_CLOUD_DRIVE._replace(
        eers={"asvspoof2021_la": 0.82},
        file="LA_model.pth",
        sha256="bd6f36097259fe54e7004eb983651e5304d807be81156dbd04faccb70d91e10c",
    ),
    "xlsr_aasist_df": _ON_A_CLOUD_DRIVE._replace(
        eers={"asvspoof2021_df": 2.85},
        file="Best_LA_model_for_DF.pth",
        sha256="1cf904f1d84c867c278cd42161df5367939d61cc28bfefd239bc995af59c2804",
    ),
    "xlsr_sls": _ON_A_CLOUD_DRIVE._replace(
        licence="the repository states none",
        eers={"in_the_wild": 7.46, "asvspoof2021_la": 2.87, "asvspoof2021_df": 1.92},
        file="MMpaper_model.pth",
        converter="xlsr_sls",
        url="https://github.com/QiShanZhang/SLSforASVspoof-2021-DF",
        sha256="0d315184aa8e6f017ea72c4d2458c11bae8f07fd743fe860a3aa932e36135fa6",
        megabytes=1363,
    ),
    "nes2net_x": _ON_A_CLOUD_DRIVE._replace(
        licence="the repository states none",
        file="nes2net_x_DF1.65.pth",
        converter="nes2net_x",
        url="https://github.com/Liu-Tianchi/Nes2Net_ASVspoof_ITW",
    ),
}


def published_file(sha256: str, name: str = "") -> tuple[str, Pretrained | None]:
    """Return the name and the row of the file that was fetched as `name`, or else of the one with that checksum."""
    rows = PRETRAINED | IMPORTED_BY_HAND
    if name not in rows:
        name = next((key for key, row in rows.items() if sha256 and row.sha256 == sha256), "")
    return name, rows.get(name)


def published_row(model: ModelDir) -> Pretrained | None:
    """Return the model's row, if it was imported from one of these files."""
    return published_file(model.metadata.imported_sha256, model.read_provenance().get("pretrained", ""))[1]


def misfit_of(row: Pretrained, settings: Mapping[str, object]) -> str:
    """Say how a model with these settings differs from the row's, or return ""."""
    differing = [name for name, value in row.settings.items() if settings.get(name) != value]
    return ", and ".join(f"its {name} is {settings.get(name)}, not {row.settings[name]}" for name in differing)
