"""The disk space that stored features will take."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit.features._settings import FeatureSettings
from spoofkit.kaldi._datadir import DataDir
from spoofkit.kaldi._options import read_settings

_MARGIN = 1.05
_PROBE_SECONDS = 4


def archive_bytes(settings: FeatureSettings, seconds: float, utterances: int, compress: bool) -> float:
    import numpy as np

    from spoofkit.systems._frontend import FrontEnd

    noise = np.random.default_rng(0).uniform(-0.1, 0.1, _PROBE_SECONDS * settings.sample_frequency).astype(np.float32)
    frames, rows = next(FrontEnd(settings).of_samples([noise])).shape
    values = frames / _PROBE_SECONDS * seconds * rows
    return values + 8 * rows * utterances if compress else 4 * values


def check_space(folder: Path, wanted: Sequence[tuple[Path, Path]], compress: bool) -> None:
    """`wanted` pairs a feature config with a data directory. Archives that are in `folder` already count as free."""
    needed = 0.0
    for conf, path in wanted:
        data = DataDir(path)
        if not data.has("utt2dur"):
            log.warning(f"{path} has no utt2dur, so the space for its features is not known")
            continue
        held = sum(archive.stat().st_size for archive in (folder / conf.stem / path.name).glob("*.ark"))
        try:
            seconds = sum(map(float, data.table("utt2dur").values()))
        except ValueError as error:
            raise SpoofkitError(
                f"{path}/utt2dur has a line that is no number. Run utils/validate_data_dir.sh."
            ) from error
        settings = read_settings(FeatureSettings, conf)
        if held and settings.feature_type == "ssl":  # loading the model again would slow down every later run
            continue
        needed += max(0.0, archive_bytes(settings, seconds, len(data.utterances), compress) - held)
    folder.mkdir(parents=True, exist_ok=True)
    free = shutil.disk_usage(folder).free
    figures = f"the features need about {needed / 1e9:.2f} GB more, and {folder} has {free / 1e9:.2f} GB free"
    if needed * _MARGIN > free:
        smaller = "" if compress else "--storage compressed for a quarter of the size, "
        raise SpoofkitError(f"{figures}. Use {smaller}--storage none to make them on the fly, or another --work.")
    log.info(figures)
