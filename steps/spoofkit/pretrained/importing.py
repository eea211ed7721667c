"""Turning the weights that authors published into a model directory."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch

from spoofkit.backends.network import build_system_network
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import explaining_full_disk, locked
from spoofkit.base.options import COMMAND_LINE, parse_option
from spoofkit.base.tensors import Arrays, add_prefix
from spoofkit.features.settings import FeatureSettings
from spoofkit.jobs.digests import digest_of, fingerprint
from spoofkit.models.config import ATTACK_TYPES, Config, SystemSettings, resolve
from spoofkit.models.front_end import feature_dim
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.pretrained import state_dict_converters
from spoofkit.pretrained.checkpoint_files import REMEDY, Tensors, read_state_dict, unwrapped
from spoofkit.pretrained.table import PRETRAINED, Pretrained, misfit_of, published_file
from spoofkit.pretrained.wav2vec_converters import WAV2VEC_FAMILIES, wav2vec_family_of

_OF_TRAINING = re.compile(r"\w*(loss|criterion|metric|accuracy)\w*\.", re.IGNORECASE)


class Converted(NamedTuple):
    """A file's weights as one of our networks. The outputs are still in the file's order."""

    title: str
    config: Config
    feat_dim: int
    tensors: Tensors
    bonafide_output: int  # in the published file; with a single output, 1 says that higher means bona fide


class _Misfit(Exception):
    """The tensors are not those of the network that was tried."""


def _checked(title: str, config: Config, tensors: Tensors, bonafide_output: int) -> Converted:
    """Compare every name and shape with a network on the meta device, which takes no memory."""
    feat_dim = feature_dim(config[FeatureSettings])
    with torch.device("meta"):
        wanted = build_system_network(config, feat_dim).state_dict()
    shape = wanted["input_mean"].shape
    tensors = {"input_mean": torch.zeros(shape), "input_scale": torch.ones(shape)} | tensors
    for name in wanted:
        if name.endswith("num_batches_tracked"):  # old files lack it, and scoring does not use it
            tensors.setdefault(name, torch.tensor(0))
    in_both = [name for name in wanted if name in tensors]
    faults = {
        "lacks": [name for name in wanted if name not in tensors],
        "also has": [name for name in tensors if name not in wanted],
        "has another shape for": [name for name in in_both if tensors[name].shape != wanted[name].shape],
    }
    for fault, names in faults.items():
        if names:
            raise _Misfit(f"{fault} {summarise_list(names, 3)}")
    return Converted(title, config, feat_dim, tensors, bonafide_output)


def _as_wav2vec_detector(state_dict: Tensors, family_name: str, source: object) -> Converted:
    family = WAV2VEC_FAMILIES[family_name]
    try:
        settings, tensors = family.convert(state_dict)
        return _checked(family.title, Config.from_dict(settings, str(source)), tensors, bonafide_output=1)
    except (KeyError, ValueError, _Misfit) as error:
        cause = f"lacks {error}" if isinstance(error, KeyError) else str(error)
        raise SpoofkitError(
            f"{source} is like {family.title}, but {cause}. Download it again; a changed network cannot be imported."
        ) from error


def _as_small_network(state_dict: Tensors, name: str, row: Pretrained, source: object) -> Converted:
    words = f"base={row.options},attack-type={row.attack_type}".split(",")
    config = resolve(parse_option(word, COMMAND_LINE) for word in words)
    convert_tensors, check_unused = state_dict_converters.CONVERTERS[row.converter]
    converted = _checked(name, config, convert_tensors(dict(state_dict)), row.bonafide_output)
    if fault := check_unused(state_dict):
        raise SpoofkitError(
            f"{source} is like {name}, but {fault}, so our scores would be wrong. Score with its authors' program, "
            "and give the score files to --systems."
        )
    return converted


def _check_outside(names: list[str], source: object) -> None:
    """Refuse tensors beside the network's wrapper. Only those of a loss or a metric can have no part in a score."""
    if unexplained := [name for name in names if not _OF_TRAINING.match(name)]:
        raise SpoofkitError(
            f"{source} has {summarise_list(unexplained, 3)} beside its network, and the scores may depend on that. If "
            "they do not, save the network's state_dict alone."
        )


def _conversions(state_dict: Tensors, rows: dict[str, Pretrained], source: object) -> Iterator[Converted]:
    for tensors, outside in unwrapped(state_dict):
        if family_name := wav2vec_family_of(tensors):
            _check_outside(outside, source)
            yield _as_wav2vec_detector(tensors, family_name, source)
    for tensors, outside in unwrapped(state_dict):
        for name, row in rows.items():
            if row.converter not in WAV2VEC_FAMILIES:
                with suppress(KeyError, _Misfit):
                    converted = _as_small_network(tensors, name, row, source)
                    _check_outside(outside, source)
                    yield converted


def convert(state_dict: Tensors, source: object, rows: dict[str, Pretrained] = PRETRAINED) -> Converted:
    """Recognise the network by its tensors. Of the small networks, only those of `rows` are tried."""
    if converted := next(_conversions(state_dict, rows, source), None):
        return converted
    raise SpoofkitError(
        f"{source} does not hold the weights of a network that we know; its tensors are "
        f"{summarise_list(list(state_dict), 3)}. {REMEDY}"
    )


def holds_wav2vec_detector(path: Path) -> bool:
    return any(wav2vec_family_of(tensors) for tensors, _ in unwrapped(read_state_dict(path)))


def _with_bonafide_first(tensors: Tensors, bonafide_output: int) -> Tensors:
    """Our first output is bona fide, and so is the higher end of a single one."""
    output = {name: tensors[name] for name in ("output.weight", "output.bias")}
    if len(output["output.bias"]) == 1:
        return tensors if bonafide_output else tensors | {name: -tensor for name, tensor in output.items()}
    return tensors | {name: tensor.flip(0) for name, tensor in output.items()} if bonafide_output else tensors


def warn_of_attack_type(source: object, assumed: str) -> None:
    (other,) = set(ATTACK_TYPES) - {assumed}
    log.warning(
        f"nothing in {source} says which attacks it was trained on, so its attack type is assumed: {assumed}. "
        f"If that is wrong, give --attack-type={other}."
    )


def import_weights(path: Path, folder: Path, bonafide_label: str = "", attack_type: str = "", name: str = "") -> str:
    """Import a file, and return what its network is called. `name` is the pretrained model that it was fetched as."""
    ModelDir.for_writing(folder, Writer.IMPORT)
    if bonafide_label not in ("", "0", "1"):
        raise SpoofkitError(f"the outputs of {path} have no names. Give --bonafide-label=0 or --bonafide-label=1.")
    state_dict = read_state_dict(path)
    sha256 = digest_of(path)
    name, row = published_file(sha256, name)
    converted = convert(state_dict, path, {name: row} if row else PRETRAINED)
    usual = converted.bonafide_output
    bonafide_output = int(bonafide_label) if bonafide_label else usual
    if row and bonafide_output != usual:
        raise SpoofkitError(
            f"{path} is the published file of {name}, whose output {usual} is bona fide. Leave --bonafide-label out."
        )
    if not row and not bonafide_label:
        log.warning(
            f"{path} is not a published file that we know, so the order of its classes is assumed: output {usual} is "
            "taken for bona fide, as in the authors' code. If it was trained otherwise, give "
            f"--bonafide-label={1 - usual}."
        )
    config = converted.config
    if row and (misfit := misfit_of(row, config.as_dict())):
        raise SpoofkitError(f"{path} is not the published file of {name}: {misfit}. Get it from {row.address}.")
    if not row and not attack_type:
        warn_of_attack_type(path, config[SystemSettings].attack_type)
    if attack_type := attack_type or (row.attack_type if row else ""):
        config = config.replacing(SystemSettings, attack_type=attack_type)
    tensors = _with_bonafide_first(converted.tensors, bonafide_output)
    weights = add_prefix("network", {key: tensor.numpy() for key, tensor in tensors.items()})
    write_imported(folder, config, weights, sha256, converted.feat_dim, pretrained_name=name)
    return name or converted.title


def write_imported(
    folder: Path,
    config: Config,
    weights: Arrays,
    source_sha256: str,
    feat_dim: int,
    *encoder_parts: Any,
    pretrained_name: str = "",
) -> None:
    """Write an imported model. Each of `encoder_parts` is an object of transformers that saves its own files."""
    target = ModelDir.for_writing(folder, Writer.IMPORT)
    output_layer = [array.tobytes() for name, array in weights.items() if name.startswith("network.output.")]
    origin = Origin(Writer.IMPORT, fingerprint(source_sha256, config.as_conf(), output_layer))
    _, row = published_file(source_sha256, pretrained_name)
    bandwidth = config[FeatureSettings].high_freq_hz
    metadata = ModelMetadata(feat_dim=feat_dim, bandwidth=bandwidth, imported_sha256=source_sha256)
    with locked(folder), target.writing(origin) as new, explaining_full_disk(folder):
        new.write_weights(weights)
        for part in encoder_parts:
            part.save_pretrained(new.encoder_dir)
        if row:
            new.write_notice(row.notice())
        new.keep_calibration_of(target)
        new.write_metadata(config, metadata, provenance={"pretrained": pretrained_name} if row else None)
