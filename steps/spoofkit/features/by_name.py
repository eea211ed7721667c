"""A front end of conf/features, called by its name."""

import numpy as np
from numpy.typing import ArrayLike

from spoofkit.audio.arrays import stream_array
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import OptionValue, as_text, parse_option
from spoofkit.base.streams import concatenate_blocks
from spoofkit.features.extract import extract_blocks
from spoofkit.features.plugin_options import build_front_end, named_front_end


def compute(name: str, samples: ArrayLike, rate: int, **options: bool | float | str) -> np.ndarray:
    """Frames × dimensions in float32, as stage 1 stores them. Raises SpoofkitError.

    `name` is a front end of conf/features, such as "cqcc", or your own .py file. The options are those of
    local/make_feats.py, as in `num_ceps=20`. Samples at another rate than the front end's are resampled.
    """
    given = [parse_option(f"{key}={as_text(value)}", f"compute({name!r})") for key, value in options.items()]
    settings = build_front_end([*named_front_end(OptionValue("features", name)), *given])
    if settings.spec.has_encoder:
        raise SpoofkitError(f"{name} is a pretrained encoder, which needs torch. Use local/make_feats.py for it.")
    return concatenate_blocks(extract_blocks(stream_array(samples, rate).at(settings.sample_frequency), settings))
