#!/usr/bin/env python3
"""Write changed copies of a data directory's audio: with noise, codecs and resampling, or those of the stress test.

With ARCHIVE and INDEX it writes the audio, or one --part of it. With --tables=true, OUT_DATA and the indexes of all
the parts, it writes the data directory. steps/change_audio.sh does both.

Example: local/change_audio.py --copies=4 data/train copies/audio.ark copies/index
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.augment.settings import OfflineAugmentOptions
from spoofkit.base.entry_point import run_program
from spoofkit.base.options import option
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions


@dataclass(frozen=True)
class Options(OfflineAugmentOptions):
    tables: bool = option(False, "write the data directory, from the indexes of the audio")


def main(options: Options, part: PartOptions, data: str, target: str, *indexes: str) -> None:
    from spoofkit.augment.offline import OfflineAugmentation

    copies = OfflineAugmentation(DataDir(data), options)
    if options.tables:
        copies.write_tables(list(map(Path, indexes)), Path(target))
    else:
        copies.write_audio(part, Path(target), Path(indexes[0]))


if __name__ == "__main__":
    run_program(main, __doc__, "DATA_DIR ARCHIVE|OUT_DATA INDEX...", Options, PartOptions)
