"""Loading a model of the transformers library: all of its weights, and none of its code."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from spoofkit.base.console import warn_once
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import read_json
from spoofkit.nnet.encoders.files import CONFIG, PREPROCESSOR, PROCESSOR, check_weights, weight_files

_UNUSED_IN_SCORING = ("masked_spec_embed",)


@contextmanager
def quiet_transformers() -> Iterator[Any]:
    """It would list the layers and the head that are left out on purpose. The caller's settings come back after."""
    import transformers

    logging = transformers.logging
    verbosity = logging.get_verbosity()
    has_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield transformers
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()


def read_config(folder: Path) -> Any:
    with quiet_transformers() as transformers:
        try:
            return transformers.AutoConfig.from_pretrained(folder, trust_remote_code=False)
        except (OSError, ValueError, TypeError) as error:
            raise SpoofkitError(
                f"{folder / CONFIG} does not describe a model that transformers knows "
                f"({str(error).splitlines()[0].split('. ')[0]}). Name the folder of a whole model."
            ) from error


def _describes_extractor(folder: Path) -> bool:
    if (folder / PREPROCESSOR).is_file():
        return True
    processor = read_json(folder / PROCESSOR) if (folder / PROCESSOR).is_file() else {}
    return "feature_extractor" in processor or "audio_processor" in processor


def read_extractor(folder: Path, config: Any) -> Any:
    """Return the feature extractor that the folder describes, or else the usual one of its kind of model."""
    kind = {"whisper": "Whisper", "audio-spectrogram-transformer": "AST"}.get(config.model_type, "Wav2Vec2")
    with quiet_transformers() as transformers:
        extractor = getattr(transformers, f"{kind}FeatureExtractor")
        if _describes_extractor(folder):
            try:
                return extractor.from_pretrained(folder)
            except (OSError, ValueError, TypeError) as error:
                raise SpoofkitError(f"cannot read the feature extractor of {folder}. Copy the model again.") from error
        if kind == "Whisper":  # its config fixes all that could differ
            return extractor(feature_size=config.num_mel_bins)
        warn_once(
            f"{folder} has neither {PREPROCESSOR} nor {PROCESSOR}, so it is given normalised audio at 16 kHz. "
            "If it was trained on other input, save its feature extractor there."
        )
        if kind == "AST":
            return extractor(num_mel_bins=config.num_mel_bins, max_length=config.max_length)
        return extractor()


def load_pretrained(kind: Any, folder: Path, config: Any, is_whole: bool = False, **options: Any) -> Any:
    """A pickle is read by torch's restricted unpickler, which builds tensors and nothing else.

    If the model `is_whole`, and not a part of what was stored, every stored tensor must have a place in it.
    """
    check_weights(folder)
    files = summarise_list([str(file) for file in weight_files(folder)], 1)
    with quiet_transformers(), torch.random.fork_rng(devices=[]):
        try:
            model, report = kind.from_pretrained(
                folder, config=config, dtype=torch.float32, weights_only=True, output_loading_info=True, **options
            )
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can end in nearly any
            raise SpoofkitError(
                f"{files} is cut short, does not fit its {CONFIG}, or holds more than tensors "
                f"({type(error).__name__}). None of it was run. Download it again."
            ) from error
    missing = sorted(name for name in report["missing_keys"] if not name.endswith(_UNUSED_IN_SCORING))
    saved_as = (config.architectures or [type(model).__name__])[0]
    lacks_only_the_head = all(name.startswith(("classifier.", "projector.", "layer_weights")) for name in missing)
    if missing and lacks_only_the_head and saved_as != type(model).__name__:
        raise SpoofkitError(
            f"{folder} holds a {saved_as}, and that class is not supported: its head is not that of transformers' "
            f"{type(model).__name__}. Score with its authors' program, and give the score files to --systems."
        )
    if missing:
        raise SpoofkitError(f"{files} lacks the weights {summarise_list(missing, 2)}. Download the whole model again.")
    unplaced = sorted(name for name in report["unexpected_keys"] if not name.endswith(_UNUSED_IN_SCORING))
    if is_whole and unplaced:
        raise SpoofkitError(
            f"{files} has the weights {summarise_list(unplaced, 2)}, for which {type(model).__name__} has no place. "
            "Score with its authors' program, and give the score files to --systems."
        )
    return model.eval()
