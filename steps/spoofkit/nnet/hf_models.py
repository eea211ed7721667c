"""Loading a model of the transformers library: all of its weights, and none of its code."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import read_json
from spoofkit.nnet.encoder_files import CONFIG, PREPROCESSOR, check_weights, missing_extra, weight_files

_UNUSED_IN_SCORING = ("masked_spec_embed",)


@contextmanager
def quiet_transformers() -> Iterator[Any]:
    """It would list the layers and the head that are left out on purpose. The caller's settings come back after."""
    try:
        import transformers
    except ImportError as error:
        raise missing_extra() from error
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


def read_extractor(folder: Path, config: Any) -> Any:
    """The feature extractor that the folder describes, or else the usual one of its kind of model."""
    with quiet_transformers() as transformers:
        kind = {"whisper": "Whisper", "audio-spectrogram-transformer": "AST"}.get(config.model_type, "Wav2Vec2")
        extractor = getattr(transformers, f"{kind}FeatureExtractor")
        if (folder / PREPROCESSOR).is_file():
            return extractor.from_dict(read_json(folder / PREPROCESSOR))
        if kind == "AST":
            return extractor(num_mel_bins=config.num_mel_bins, max_length=config.max_length)
        return extractor(feature_size=config.num_mel_bins) if kind == "Whisper" else extractor()


def load_pretrained(kind: Any, folder: Path, config: Any, **options: Any) -> Any:
    """A pickle is read by torch's restricted unpickler, which builds tensors and nothing else."""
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
    if missing := sorted(name for name in report["missing_keys"] if not name.endswith(_UNUSED_IN_SCORING)):
        raise SpoofkitError(f"{files} lacks the weights {summarise_list(missing, 2)}. Download the whole model again.")
    return model.eval()
