"""The one rule for what is stale: work is redone if, and only if, its settings or the content of its inputs changed,
or its outputs are no longer what it wrote. Steps and the report keep a stamp, and a checkpoint keeps the same inputs.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spoofkit.base.console import warn_once
from spoofkit.base.files import write_json
from spoofkit.jobs.digests import digest_of, file_digests, fingerprint, script_digest

FEATURES_STAMP = ".feats.done"
_FORMAT = 4


def read_stamp(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def is_of_this_format(path: Path) -> bool:
    return read_stamp(path).get("format") == _FORMAT


def _audio_digest(data: Path) -> str:
    return fingerprint(digest_of(data / "utt2spk"), digest_of(data / "segments"), script_digest(data / "wav.scp"))


def has_only_our_features(data: Path) -> bool:
    """Tell whether a data directory has no stored features, or just those that steps/make_feats.sh wrote."""
    stamp = data / FEATURES_STAMP
    stored = script_digest(data / "feats.scp")
    return not stored or stored in read_stamp(stamp).get("outputs", ())


def _data_digest(data: Path) -> str:
    """Hash what a model reads of a data directory. Our own floats equal what the audio gives, so they do not count."""
    audio = _audio_digest(data)
    is_stored = (data / "feats.scp").is_file()
    if has_only_our_features(data):
        made_from = read_stamp(data / FEATURES_STAMP).get("inputs", {}).get("audio", [audio])
        if not is_stored or made_from == [audio]:
            return fingerprint(audio, is_stored and (data / "feats.compressed").exists())
        warn_once(f"the audio of {data} has changed since its features were made. Make them again (stage 1).")
    return fingerprint(audio, script_digest(data / "feats.scp"), digest_of(data / "features.conf"))


@dataclass(frozen=True)
class Inputs:
    """All that a piece of work depends on."""

    settings: str = ""  # resolved, and with no path in them
    files: Sequence[Path] = ()
    audio: Sequence[Path] = ()  # data directories whose recordings are read
    data: Sequence[Path] = ()  # those whose stored features may be read instead
    models: Sequence[Callable[[], str]] = ()  # each gives the digest of a model directory

    def digests(self) -> dict[str, Any]:
        return {
            "settings": self.settings,
            "files": [*map(digest_of, self.files), *(model_digest() for model_digest in self.models)],
            "audio": list(map(_audio_digest, self.audio)),
            "data": list(map(_data_digest, self.data)),
        }


def _output_digest(path: Path) -> str:
    if path.suffix == ".ark":
        return file_digests([str(path)], path.parent)[0]
    if path.suffix == ".scp":
        return script_digest(path, is_output=True)
    return digest_of(path)


def _as_set(digests: str | Sequence[str]) -> set[str]:
    return set(digests.split() if isinstance(digests, str) else digests)


@dataclass(frozen=True)
class Stamp:
    """A file that records the digests of the inputs and outputs of finished work."""

    path: Path
    inputs: Inputs
    outputs: Sequence[Path]  # a name may be a pattern

    @property
    def _begun(self) -> Path:
        return self.path.with_suffix(".begun")

    def output_files(self) -> list[Path]:
        files = []
        for output in self.outputs:
            files += sorted(output.parent.glob(output.name)) if "*" in output.name else [output]
        return files

    def _output_digests(self) -> list[str]:
        return list(map(_output_digest, self.output_files()))

    def is_done(self) -> bool:
        recorded = read_stamp(self.path)
        if not recorded or recorded.get("inputs") != self.inputs.digests():
            return False
        return recorded.get("outputs") == self._output_digests()

    def is_outdated(self) -> bool:
        """Tell whether any input has changed since the work was done. Work without a stamp is not outdated.

        Asking for more sets, or for fewer, makes a step due, but leaves the results that it has current.
        """
        recorded = read_stamp(self.path).get("inputs")
        if not recorded:
            return False
        for kind, present in self.inputs.digests().items():
            then = _as_set(recorded.get(kind, ()))
            now = _as_set(present)
            if then - now and now - then:
                return True
        return False

    def begin(self) -> None:
        """Note the inputs now, so that a change to them while the work runs makes it stale."""
        write_json(self._begun, self.inputs.digests())
        self.path.unlink(missing_ok=True)

    def finish(self) -> None:
        write_json(self.path, {"format": _FORMAT, "inputs": read_stamp(self._begun), "outputs": self._output_digests()})
        self._begun.unlink(missing_ok=True)

    def record(self) -> None:
        """Stamp work that is known to be current."""
        write_json(self._begun, self.inputs.digests())
        self.finish()
