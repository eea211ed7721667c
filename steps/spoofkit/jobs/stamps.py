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
from spoofkit.jobs.compat import EarlierStamp, format_1_stamp_holds, format_1_stamp_lists
from spoofkit.jobs.digests import digest_of, file_digests, fingerprint, script_digest

FEATURES_STAMP = ".feats.done"


def read_stamp(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _audio_digest(data: Path) -> str:
    return fingerprint(digest_of(data / "utt2spk"), digest_of(data / "segments"), script_digest(data / "wav.scp"))


def has_only_our_features(data: Path) -> bool:
    """Tell whether a data directory has no stored features, or just those that steps/make_feats.sh wrote."""
    stamp = data / FEATURES_STAMP
    stored = script_digest(data / "feats.scp")
    if not stored or stored in read_stamp(stamp).get("outputs", ()):
        return True
    return format_1_stamp_lists(stamp, data / "feats.scp")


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
    earlier: EarlierStamp = EarlierStamp()

    @property
    def _begun(self) -> Path:
        return self.path.with_suffix(".begun")

    def _output_files(self) -> list[Path]:
        files = []
        for output in self.outputs:
            files += sorted(output.parent.glob(output.name)) if "*" in output.name else [output]
        return files

    def _output_digests(self) -> list[str]:
        return list(map(_output_digest, self._output_files()))

    def holds_in_format_1(self) -> bool:
        data_dirs = (*self.inputs.audio, *self.inputs.data)
        files = (*self.inputs.files, *self.earlier.files)
        return format_1_stamp_holds(self.path, self.earlier.prefix, data_dirs, files, self._output_files())

    def _holds_in_an_earlier_form(self, recorded: dict[str, Any]) -> bool:
        if not recorded:
            return self.holds_in_format_1()
        if self.earlier.input_digests is None:
            return False
        return recorded == {"inputs": self.earlier.input_digests(), "outputs": self._output_digests()}

    def is_done(self) -> bool:
        """Tell whether the work is current. A valid stamp of an earlier release is rewritten in today's form."""
        recorded = read_stamp(self.path)
        if recorded and recorded == {"inputs": self.inputs.digests(), "outputs": self._output_digests()}:
            return True
        if self._holds_in_an_earlier_form(recorded):
            self.record()
            return True
        return False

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
                return not self.is_done()
        return False

    def begin(self) -> None:
        """Note the inputs now, so that a change to them while the work runs makes it stale."""
        write_json(self._begun, self.inputs.digests())
        self.path.unlink(missing_ok=True)

    def finish(self) -> None:
        write_json(self.path, {"inputs": read_stamp(self._begun), "outputs": self._output_digests()})
        self._begun.unlink(missing_ok=True)

    def record(self) -> None:
        """Stamp work that is known to be current."""
        self.begin()
        self.finish()
