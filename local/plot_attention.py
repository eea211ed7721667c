#!/usr/bin/env python3
"""Draw each recording's spectrogram above its attention heatmap. The last argument is a .png, .pdf or .svg to write.

Example: local/plot_attention.py exp/afn_sigmoid live.wav replayed.wav attention.pdf
"""

from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.kaldi.datadir import AudioSource


def main(model: str, *files: str) -> None:
    from spoofkit.report.render.attention import attention_figure
    from spoofkit.report.render.plot_style import save

    *recordings, picture = files
    titled = [(Path(name).name, AudioSource(name)) for name in recordings]
    save(attention_figure({"Attention": Path(model)}, titled), Path(picture))


if __name__ == "__main__":
    run_program(main, __doc__, "MODEL_DIR FILE... PICTURE")
