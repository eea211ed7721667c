"""The one rule for what is stale: work is redone if, and only if, its settings or the content of its inputs changed,
or its outputs are no longer what it wrote. Steps and the report keep a stamp, and a checkpoint keeps the same inputs.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spoofkit.base._console import warn_once
from spoofkit.base._files import write_json
from spoofkit.jobs import _earlier_stamps
from spoofkit.jobs._digests import digest_of, file_digests, fingerprint, script_digest

FEATURES_STAMP = ".feats.done"


def read_stamp(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _audio_digest(data: Path) -> str:
    return fingerprint(digest_of(data / "utt2spk"), digest_of(data / "segments"), script_digest(data / "wav.scp"))


def has_only_our_features(data: Path) -> bool:
    """It has none, or those that steps/make_feats.sh stored."""
    stored, stamp = script_digest(data / "feats.scp"), data / FEATURES_STAMP
    return stored in ("", *read_stamp(stamp).get("outputs", ())) or _earlier_stamps.vouches(stamp, data / "feats.scp")


def _data_digest(data: Path) -> str:
    """Floats of ours are what the audio gives, so it does not matter whether they are stored."""
    audio, is_stored = _audio_digest(data), (data / "feats.scp").is_file()
    if has_only_our_features(data):
        if not is_stored or read_stamp(data / FEATURES_STAMP).get("inputs", {}).get("audio", [audio]) == [audio]:
            return fingerprint(audio, is_stored and (data / "feats.compressed").exists())
        warn_once(f"the audio of {data} has changed since its features were made. Make them again (stage 1).")
    return fingerprint(audio, script_digest(data / "feats.scp"), digest_of(data / "features.conf"))


@dataclass(frozen=True)
class Inputs:
    settings: str = ""  # resolved, and with no path in them
    files: Sequence[Path] = ()
    audio: Sequence[Path] = ()  # data directories whose recordings are read
    data: Sequence[Path] = ()  # those whose stored features may be read instead

    def digests(self) -> dict[str, Any]:
        return {
            "settings": self.settings,
            "files": list(map(digest_of, self.files)),
            "audio": list(map(_audio_digest, self.audio)),
            "data": list(map(_data_digest, self.data)),
        }


@dataclass(frozen=True)
class Stamp:
    path: Path
    inputs: Inputs
    outputs: Sequence[Path]  # a name may be a pattern
    configs: Sequence[Path] = ()  # a stamp of format 1 has their checksums in place of the settings
    opening: str = ""  # or it begins with these words

    @property
    def _begun(self) -> Path:
        return self.path.with_suffix(".begun")

    def written(self) -> list[Path]:
        return [
            path
            for each in self.outputs
            for path in (sorted(each.parent.glob(each.name)) if "*" in each.name else [each])
        ]

    def _output_digests(self) -> list[str]:
        def digest(path: Path) -> str:
            if path.suffix == ".ark":
                return file_digests([str(path)], path.parent)[0]
            return script_digest(path, is_output=True) if path.suffix == ".scp" else digest_of(path)

        return list(map(digest, self.written()))

    def holds_in_format_1(self) -> bool:
        folders, named = (*self.inputs.audio, *self.inputs.data), (*self.inputs.files, *self.configs)
        return _earlier_stamps.holds(self.path, self.opening, folders, named, self.written())

    def is_done(self) -> bool:
        if not (recorded := read_stamp(self.path)):
            if is_valid := self.holds_in_format_1():
                self.begin()
                self.finish()
            return is_valid
        return recorded == {"inputs": self.inputs.digests(), "outputs": self._output_digests()}

    def begin(self) -> None:
        """The inputs are noted now, so that a change to them while the work runs makes it stale."""
        write_json(self._begun, self.inputs.digests())
        self.path.unlink(missing_ok=True)

    def finish(self) -> None:
        write_json(self.path, {"inputs": read_stamp(self._begun), "outputs": self._output_digests()})
        self._begun.unlink(missing_ok=True)
