#!/usr/bin/env python3
"""Fuse systems with weights from dev, into OUT_DIR/scores/{dev,eval}.txt and OUT_DIR/model.json.

Give either scored model directories, and OUT_DIR becomes a model too; or score files from anywhere, one --dev and one
--eval for each system. DEV_KEY is a data directory, a protocol, or any table of ids and labels.

Example: local/fuse_scores.py --model=exp/cqcc_gmm --model=exp/lfcc_gmm data/dev exp/fusion
Example: local/fuse_scores.py --dev=a.dev --dev=b.dev --eval=a.eval --eval=b.eval dev_protocol.txt fused
Example: local/fuse_scores.py --method=all --model=pretrained:rawnet_lrpd --model=pretrained:aasist both
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.backends.table import FUSION
from spoofkit.base.entry_point import program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.models.config import Config, option_groups, resolve
from spoofkit.pretrained.names import locate
from spoofkit.scoring.settings import AND_METHOD, FusionSettings, TrialOptions


@dataclass(frozen=True)
class Options:
    model: tuple[str, ...] = option((), "a scored model directory; repeat it for each system")
    set: tuple[str, ...] = option((), "with --model: a set to fuse; the default is every set that all have scored")
    fit_on: str = option("dev", "with --model: the scored set to which DEV_KEY belongs")
    dev: tuple[str, ...] = option((), "a system's dev scores; repeat it for each system")
    eval: tuple[str, ...] = option((), "its eval scores, in the same order")
    train: tuple[str, ...] = option((), "its train scores, on which --method=weighted standardises")
    higher_is_spoof: bool = option(False, "higher scores mean spoof in all the files")
    negate: tuple[str, ...] = option((), "higher scores mean spoof for this system only, by its number from 1")
    calibrate: bool = option(False, "with files: turn an average or a weighted sum into log-likelihood ratios")


def main(config: Config, *paths: Path) -> None:
    from spoofkit.training.fusing import fuse_and, fuse_files, fuse_models

    options = config[Options]
    if bool(options.model) == bool(options.dev):
        raise SpoofkitError("give either --model or --dev, once for each system. See --help.")
    key = paths[0]
    folder = paths[-1]
    if len(paths) == 1:
        if not options.model or config[FusionSettings].method != AND_METHOD:
            raise SpoofkitError("expected DEV_KEY OUT_DIR; only --method=all with --model needs no key. See --help.")
        fuse_and(config, list(map(locate, options.model)), folder, options.set)
        return
    if options.model:
        fuse_models(config, key, list(map(locate, options.model)), options.set, folder, options.fit_on)
        return
    files = {name: list(map(Path, paths)) for name in ("dev", "eval", "train") if (paths := getattr(options, name))}
    numbers = [str(number) for number in range(1, len(options.dev) + 1)]
    if any(len(paths) != len(numbers) for paths in files.values()) or not set(options.negate) <= set(numbers):
        raise SpoofkitError(f"there are {len(numbers)} systems in --dev. Make --eval, --train and --negate agree.")
    negate = [options.higher_is_spoof or number in options.negate for number in numbers]
    fuse_files(config, key, files, negate, folder, options.calibrate)


if __name__ == "__main__":
    with program(__doc__, "[DEV_KEY] OUT_DIR", [Options, TrialOptions, *option_groups(FUSION)]) as (given, words):
        main(resolve(given, FUSION, [Options, TrialOptions]), *map(Path, words))
