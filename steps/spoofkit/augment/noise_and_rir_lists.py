"""Which recordings of noise and of rooms a folder or a wav.scp holds."""

import os
import re
from functools import cache
from pathlib import Path

from spoofkit.audio.discovery import list_folder
from spoofkit.augment.settings import NoiseRirSettings
from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.digests import file_digests, fingerprint
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.kaldi.tables import read_table

# RIRS_NOISES has both kinds, and one of its folders mixes them.
_NOISES = re.compile(r"(^|/)(pointsource_noises/|real_rirs_isotropic_noises/[^/]*noise[^/]*$)")
_MUSAN = re.compile(r"(^|/)(?P<part>noise|speech|music)/[^/]+/(?P=part)-[^/]+$")
_ROOMS = re.compile(r"(^|/)(simulated_rirs/|real_rirs_isotropic_noises/(?![^/]*noise[^/]*$))")


@cache
def list_recordings(source: str, flag: str) -> list[AudioSource]:
    path = Path(source, "wav.scp") if Path(source, "wav.scp").is_file() else Path(source)
    if path.is_file():
        sounds = list(map(AudioSource.from_wav_scp, read_table(path).values()))
        sounds = [
            sound if sound.is_command else sound._replace(location=_resolve_path(sound.location, path))
            for sound in sounds
        ]
    elif path.is_dir():
        other_kind = _NOISES if flag == "rir-dir" else _ROOMS
        files = _without_other_musan_parts(list_folder(path).audio, path, flag)
        sounds = [AudioSource(file) for file in files if not other_kind.search(file)]
    else:
        raise SpoofkitError(f"--{flag}: there is no {source}. Name a folder of audio, or a wav.scp.")
    if not sounds:
        raise SpoofkitError(f"--{flag}: {source} holds no recordings of that kind. Check the path.")
    return sounds


def _without_other_musan_parts(files: list[str], folder: Path, flag: str) -> list[str]:
    """MUSAN has speech and music beside its noise, and no rooms. Its speech or its music may be named alone."""
    is_its_root = {"noise", "speech", "music"} <= {child.name for child in folder.iterdir()}
    pattern = re.compile(rf"^{re.escape(str(folder))}/(?P<part>noise|speech|music)/") if is_its_root else _MUSAN
    part_of = {file: match["part"] for file in files if (match := pattern.search(file))}
    if flag == "rir-dir":
        if files and len(part_of) == len(files):
            raise SpoofkitError(f"--rir-dir: {folder} is of MUSAN, which holds no room responses. Name RIRS_NOISES.")
        return [file for file in files if file not in part_of]
    if len(set(part_of.values())) < 2:
        return files
    return [file for file in files if part_of.get(file, "noise") == "noise"]


def _resolve_path(location: str, script: Path) -> str:
    """Jobs run in another folder than the user's, so a relative path starts from the wav.scp, or a little above it."""
    candidates = [os.path.join(base, location) for base in script.absolute().parents[:3]]
    return next(filter(os.path.exists, candidates), location)


def noise_rir_digest(settings: NoiseRirSettings, data: Path) -> str:
    """Return a digest of the recordings' content, or "" if there are none. `data` caches what was read."""
    folders = {"noise-dir": settings.noise_dir, "rir-dir": settings.rir_dir}
    return "".join(recordings_digest(source, flag, data) for flag, source in folders.items() if source)


@cache
def recordings_digest(source: str, flag: str, data: Path) -> str:
    sounds = list_recordings(source, flag)
    files = file_digests([sound.location for sound in sounds if not sound.is_command], data)
    return fingerprint(flag, files, [sound.location for sound in sounds if sound.is_command])
