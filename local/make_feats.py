#!/usr/bin/env python3
"""Extract features from audio into a Kaldi archive. Audio that cannot be read is an error.

With Kaldi's permissive `scp,p:wav.scp`, such audio is skipped instead, and named.

Example: local/make_feats.py --config=conf/features/cqcc.conf scp:wav.scp ark,scp:cqcc.ark,cqcc.scp
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import program
from spoofkit.base.options import build, option, option_fields
from spoofkit.features.plugin_options import pack_plugin_options
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.partition import PartOptions
from spoofkit.kaldi.specifiers import parse_specifier
from spoofkit.kaldi.tables import write_table
from spoofkit.models.run_options import DeviceOptions


@dataclass(frozen=True)
class Options(DeviceOptions):
    segments: str = option("", "a segments file; the list is then one of recordings")
    compress: bool = option(False, "use Kaldi's lossy compression, about one byte a value")
    write_num_frames: str = option("", "also write each utterance's number of frames to this file")


def main(options: Options, part: PartOptions, settings: FeatureSettings, audio: str, features: str) -> None:
    from spoofkit.models.front_end import FrontEnd
    from spoofkit.models.lists import read_audio_list, write_features

    sources = read_audio_list(audio, options.segments)
    permissive = "p" in parse_specifier(audio, writing=False).flags
    front_end = FrontEnd(settings, options.device)
    names = part.of(list(sources))
    lengths = write_features(front_end, sources, names, features, options.compress, permissive)
    if options.write_num_frames:
        write_table(Path(options.write_num_frames), lengths)


if __name__ == "__main__":
    groups = Options, PartOptions, FeatureSettings
    with program(__doc__, "WAV_RSPECIFIER FEATS_WSPECIFIER", groups) as (lines, words):
        main(*build(groups, pack_plugin_options(lines, option_fields(groups))), *words)
