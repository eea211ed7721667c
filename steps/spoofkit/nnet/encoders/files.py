"""Finding the files of a pretrained encoder, and fetching them once. No torch here, since planning does this."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import read_json

CONFIG = "config.json"
PREPROCESSOR = "preprocessor_config.json"
PROCESSOR = "processor_config.json"  # transformers 5 saves a processor's feature extractor here instead
# In the order in which transformers prefers them.
_WEIGHTS = ("model.safetensors", "model.safetensors.index.json", "pytorch_model.bin", "pytorch_model.bin.index.json")


def weight_files(folder: Path) -> list[Path]:
    """Those that are read, whether or not all the shards are there."""
    first = next((folder / name for name in _WEIGHTS if (folder / name).is_file()), None)
    if first and first.suffix == ".json":
        return [folder / name for name in sorted(set(read_json(first).get("weight_map", {}).values()))]
    return [first] if first else []


def encoder_folder(source: str, remedy: str = "give --ssl-model=DIR") -> Path:
    """`source` is a folder, or a name at Hugging Face. One that was fetched before needs no network."""
    if Path(source).is_dir():
        return Path(source)
    if source.startswith(("/", ".", "~")) or source.count("/") > 1:
        raise SpoofkitError(f"there is no folder {source}. Give --ssl-model the folder or the name of an encoder.")
    import huggingface_hub as hub

    from spoofkit.base.download import without_password

    with suppress(ValueError):  # a name that cannot be one is reported below
        config = hub.try_to_load_from_cache(source, CONFIG)
        files = weight_files(Path(config).parent) if isinstance(config, str) else []
        if files and all(map(Path.is_file, files)):
            for name in (PREPROCESSOR, PROCESSOR):
                if hub.try_to_load_from_cache(source, name) is None:  # an earlier release did not ask for it
                    with suppress(Exception):
                        hub.hf_hub_download(source, name, revision=files[0].parent.name, etag_timeout=5)
            return files[0].parent
    log.info(f"fetching {source}; this happens once")
    try:
        return _fetch(lambda name: Path(hub.hf_hub_download(source, name)))
    except Exception as error:  # the client has many kinds, and passes on those of its HTTP library
        cause = error.__cause__ or error  # its own words are the same for every fault of the connection
        words = (str(cause).strip().splitlines() or [type(cause).__name__])[0].split(". ")[0].rstrip(".")
        raise SpoofkitError(
            f"cannot fetch {source}: {without_password(words)}. "
            f"Check the name. If this machine is offline, run `hf download {source} --local-dir DIR` on one that is "
            f"not, copy DIR to a disk that the jobs can read, and {remedy}."
        ) from error


def _fetch(download: Callable[[str], Path]) -> Path:
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    def is_offered(name: str) -> bool:
        try:
            return download(name).is_file()
        except LocalEntryNotFoundError:  # the hub did not answer
            raise
        except EntryNotFoundError:
            return False

    folder = download(CONFIG).parent
    has_preprocessor = is_offered(PREPROCESSOR)
    # Some mirrors do not say that a file is absent, but refuse it. Few models have both of these.
    with suppress(LocalEntryNotFoundError) if has_preprocessor else nullcontext():
        is_offered(PROCESSOR)
    if not any(map(is_offered, _WEIGHTS)):
        raise FileNotFoundError(f"it has neither {_WEIGHTS[0]} nor {_WEIGHTS[2]}")
    for file in weight_files(folder):
        download(file.name)
    return folder


def check_weights(folder: Path) -> None:
    if not (files := weight_files(folder)):
        raise SpoofkitError(f"{folder} has neither {_WEIGHTS[0]} nor {_WEIGHTS[2]}. Copy the whole encoder again.")
    for file in files:
        with open(file, "rb") as stream:
            if stream.read(23) == b"version https://git-lfs":
                raise SpoofkitError(f"{file} is a Git LFS pointer, not the weights. Fetch them with `git lfs pull`.")
