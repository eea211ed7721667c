"""What the checkpoints and stamps of format 1 knew a training by."""

from collections.abc import Sequence
from pathlib import Path

from spoofkit.jobs.compat import format_1_checkpoint_fingerprint
from spoofkit.jobs.digests import digest_of
from spoofkit.jobs.stamps import has_only_our_features
from spoofkit.models.config import Config
from spoofkit.models.model_dir import ModelDir


def _initial_weights_digest(config: Config) -> str:
    return digest_of(ModelDir(config.init_from).weights_file) if config.init_from else ""


def format_1_fingerprints(config: Config, data_dirs: Sequence[Path]) -> list[str]:
    """Return the fingerprints under which a checkpoint of format 1 may be resumed."""
    if config.backend == "svm":  # it was fitted on a sample then
        return []
    extra = _initial_weights_digest(config)
    extra += "".join(path.read_bytes().hex() for path in config.plugin_files.values())
    fingerprints = [format_1_checkpoint_fingerprint(config.as_conf(), extra, data_dirs, with_features=True)]
    if all(map(has_only_our_features, data_dirs)):
        fingerprints.append(format_1_checkpoint_fingerprint(config.as_conf(), extra, data_dirs, with_features=False))
    return fingerprints


def format_1_config_comment(config: Config) -> str:
    """Return the comment by which a stamp of format 1 noticed another network file, or other initial weights."""
    comment = ""
    if network_file := config.plugin_files.get("architecture"):
        comment += f"# its network's file is {digest_of(network_file)}\n"
    if config.init_from:
        comment += f"# starts from weights {_initial_weights_digest(config)}\n"
    return comment
