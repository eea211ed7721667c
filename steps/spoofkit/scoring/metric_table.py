"""The metrics that compute_metrics.py prints and a report averages over seeds.

Their code is named, not imported, so that a report that is up to date does not wait for NumPy.
"""

from typing import NamedTuple


class MetricSpec(NamedTuple):
    title: str
    code: str  # a function from `metrics.Trials` to the value, or to None if they cannot give one
    is_rate: bool = False  # it is printed in %, and the report's main table has no plain column for it
    needs_llrs: bool = False  # it means nothing for scores that are not calibrated
    year: str = ""  # of its form, where it has several; a report shows that of the corpus


SIGNIFICANCE = 0.05  # of every test between systems
APCER_PERCENTS = (1, 5, 10)  # at which the BPCER is given
_METRICS = "spoofkit.scoring.metrics"
METRICS = {
    "eer": MetricSpec("EER", f"{_METRICS}:Trials.eer", is_rate=True),
    "eer_rocch": MetricSpec("EER (convex hull)", f"{_METRICS}:Trials.eer_rocch", is_rate=True),
    "min_tdcf_2019": MetricSpec("min t-DCF", f"{_METRICS}:Trials.min_tdcf_2019", year="2019"),
    "min_tdcf_2021": MetricSpec("min t-DCF", f"{_METRICS}:Trials.min_tdcf_2021", year="2021"),
    "min_dcf": MetricSpec("minDCF", f"{_METRICS}:Trials.min_dcf"),
    "act_dcf": MetricSpec("actDCF", f"{_METRICS}:Trials.act_dcf", needs_llrs=True),
    "cllr": MetricSpec("Cllr", f"{_METRICS}:Trials.cllr", needs_llrs=True),
}
# Of the scores of frames; `localisation` has their code.
FRAME_METRICS = {
    "range_eer": "Range EER",
    "segment_eer_20ms": "Segment EER at 20 ms",
    "segment_eer_160ms": "Segment EER at 160 ms",
}
