"""What people call the folders of the public corpora, and the sizes of their test sets."""

import re

BENCHMARK = "benchmark"  # the recipe, and the kind of corpus that stage 0 takes for it
FOUND_SETS = "benchmark_sets"  # the file in the data root that lists what it found

# Each matches a folder's name in lower case, without its punctuation.
_FOLDER_NAMES = {
    "asvspoof2019_la": "asvspoof2019la.*",
    "asvspoof2019_pa": "asvspoof2019pa.*",
    "asvspoof2021": "asvspoof2021",
    "asvspoof5": "asvspoof5.*",
    "add": "add202[23].*",
    "cfad": "cfad.*",
    "codecfake": "codecfake.*",
    "dfadd": "dfadd.*",
    "echofake": "echofake.*",
    "fake_or_real": "fakeorreal.*|for(original|norm|2sec(onds)?|rerec(orded)?)",
    "in_the_wild": "(release)?inthewild.*|itw",
    "mlaad": "mlaad.*",
    "partialspoof": "partialspoof.*",
    "remasc": "remasc.*",
    "replaydf": "replaydf.*",
    "spoofceleb": "spoofceleb.*",
    "wavefake": "wavefake.*",
}
# The trials of each whole test set that has a published figure. For 2021 they are those of all its subsets.
TEST_TRIALS = {
    "asvspoof2017_v2": 13306,
    "asvspoof2019_la": 71237,
    "asvspoof2021_la": 181566,
    "asvspoof2021_df": 611829,
    "asvspoof5": 680774,
    "in_the_wild": 31779,
}


def corpus_named_by(folder_name: str) -> str:
    """Return the corpus that a folder of this name holds, or "" if we cannot tell."""
    plain = re.sub(r"[\W_]", "", folder_name.lower())
    return next((corpus for corpus, pattern in _FOLDER_NAMES.items() if re.fullmatch(pattern, plain)), "")
