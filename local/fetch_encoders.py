#!/usr/bin/env python3
"""Fetch the pretrained encoders that these feature configs name, so that jobs on nodes without a network find them.

Example: local/fetch_encoders.py conf/features/whisper.conf
"""

from pathlib import Path

from spoofkit.base._options import read_settings
from spoofkit.base._program import run_program
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._encoder_files import check_weights, encoder_folder


def main(*confs: str) -> None:
    for settings in (read_settings(FeatureSettings, Path(conf)) for conf in confs):
        if settings.feature_type == "ssl":
            check_weights(encoder_folder(settings.ssl_model))


if __name__ == "__main__":
    run_program(main, __doc__, "CONFIG...")
