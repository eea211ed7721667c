#!/usr/bin/env python3
"""Write each utterance's i-vector, or its embedding in a network, to a Kaldi archive.

Example: local/extract_vectors.py exp/ivector64_cosine data/eval ark,scp:ivectors.ark,ivectors.scp
"""

from spoofkit.base.entry_point import run_program
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.models.run_options import ModelOptions
from spoofkit.pretrained.names import locate


def main(options: ModelOptions, part: PartOptions, folder: str, data: str, vectors: str) -> None:
    from spoofkit.models.lists import write_embeddings
    from spoofkit.models.model import load_single_model

    write_embeddings(
        load_single_model(locate(folder), options.device, options.trust_code, options.precision),
        DataDir(data),
        part,
        vectors,
    )


if __name__ == "__main__":
    run_program(main, __doc__, "MODEL_DIR DATA_DIR VECTORS_WSPECIFIER", ModelOptions, PartOptions)
