"""Turning a Hugging Face audio classifier into a model directory."""

from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.digests import digest_of
from spoofkit.models.config import Config
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Writer
from spoofkit.nnet.encoders.files import encoder_folder, weight_files
from spoofkit.nnet.encoders.hf_models import load_pretrained, quiet_transformers, read_config, read_extractor
from spoofkit.nnet.network import state_as_arrays
from spoofkit.pretrained.importing import warn_of_attack_type, write_imported
from spoofkit.sheets.labels import BONAFIDE, SPOOF, parse_label

_KINDS = ("wav2vec2", "wavlm", "hubert", "whisper", "audio-spectrogram-transformer")


def _bonafide_output(labels: list[str], stated: str, source: str) -> int:
    if len(labels) != 2:
        raise SpoofkitError(f"{source} has {len(labels)} classes. Name a classifier with two: bona fide and spoof.")
    if stated in (*labels, "0", "1"):
        return labels.index(stated) if stated in labels else int(stated)
    said = {
        n if label == BONAFIDE else 1 - n
        for n, label in enumerate(map(parse_label, labels))
        if label in (BONAFIDE, SPOOF)
    }
    if stated or len(said) != 1:
        raise SpoofkitError(
            f"cannot tell which class of {source} is bona fide. Its model card should say. "
            f"Give --bonafide-label={labels[0]!r} or --bonafide-label={labels[1]!r}."
        )
    return said.pop()


def import_classifier(source: str, target: Path, bonafide_label: str, attack_type: str) -> None:
    ModelDir.for_writing(target, Writer.IMPORT)
    folder = encoder_folder(source, remedy="give DIR in its place")
    config = read_config(folder)
    if config.model_type not in _KINDS or getattr(config, "auto_map", None):
        raise SpoofkitError(
            f"{source} is a {config.model_type} model, or needs code of its own, which is never run. Name a plain "
            "wav2vec 2.0, WavLM, HuBERT, Whisper or AST classifier."
        )
    with quiet_transformers() as transformers:
        model = load_pretrained(transformers.AutoModelForAudioClassification, folder, config, is_whole=True)
    output = _bonafide_output([str(config.id2label[n]) for n in sorted(config.id2label)], bonafide_label, source)
    extractor = read_extractor(folder, config)
    settings = {"backend": "transformers", "feature-type": "waveform", "sample-frequency": extractor.sampling_rate}
    if not attack_type:
        attack_type = "synthetic"
        warn_of_attack_type(source, attack_type)
    settings |= {"attack-type": attack_type, "bonafide-output": output}
    origin = digest_of(weight_files(folder)[0])
    write_imported(
        target, Config.from_dict(settings, source), state_as_arrays(model), origin, 1, model.config, extractor
    )
