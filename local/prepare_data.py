#!/usr/bin/env python3
"""Turn a corpus, as it was downloaded, into the data directories DATA_ROOT/{train,dev,eval}.

KIND is custom, mini, asvspoof2017, asvspoof2019_la, asvspoof2019_pa, asvspoof2021, asvspoof5, or a corpus of
conf/corpora, such as in_the_wild. Those take the options of custom. The kind benchmark makes a test set of each
corpus that it finds in SOURCE.

Example: local/prepare_data.py asvspoof2019_la ~/corpora/LA data
"""

from pathlib import Path

from spoofkit.base.entry_point import program
from spoofkit.corpora.benchmark_sets import prepare_benchmark
from spoofkit.corpora.corpus import PrepareOptions
from spoofkit.corpora.names import BENCHMARK
from spoofkit.corpora.prepare import options_for, prepare_corpus

if __name__ == "__main__":
    with program(__doc__, "KIND SOURCE DATA_ROOT", [PrepareOptions]) as (given, (kind, source, data_root)):
        if kind == BENCHMARK:
            prepare_benchmark(Path(source), Path(data_root), given)
        else:
            prepare_corpus(kind, Path(source), Path(data_root), options_for(kind, given))
