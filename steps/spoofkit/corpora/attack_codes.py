"""What the attack codes of the corpora stand for."""

import re

_SYNTHESIS = "text-to-speech"
_CONVERSION = "voice conversion"
# Of ASVspoof 2019 LA. The later sets of 2021 reuse them.
_LOGICAL_ACCESS = {
    "A01": f"{_SYNTHESIS} with WaveNet",
    "A02": f"{_SYNTHESIS} with the WORLD vocoder",
    "A03": f"{_SYNTHESIS} with the WORLD vocoder",
    "A04": f"{_SYNTHESIS} by joining waveforms",
    "A05": f"{_CONVERSION} with the WORLD vocoder",
    "A06": f"{_CONVERSION} by spectral filtering",
    "A07": f"{_SYNTHESIS} with the WORLD vocoder and a GAN",
    "A08": f"{_SYNTHESIS} with a neural source-filter model",
    "A09": f"{_SYNTHESIS} with the Vocaine vocoder",
    "A10": f"{_SYNTHESIS} with WaveRNN",
    "A11": f"{_SYNTHESIS} with Griffin-Lim",
    "A12": f"{_SYNTHESIS} with WaveNet",
    "A13": f"{_CONVERSION} of {_SYNTHESIS}, by waveform filtering",
    "A14": f"{_CONVERSION} of {_SYNTHESIS}, with the STRAIGHT vocoder",
    "A15": f"{_CONVERSION} of {_SYNTHESIS}, with WaveNet",
    "A16": f"{_SYNTHESIS} by joining waveforms",
    "A17": f"{_CONVERSION} by waveform filtering",
    "A18": f"{_CONVERSION} with an MFCC vocoder",
    "A19": f"{_CONVERSION} by spectral filtering",
}
# The two letters of a replay. D to F are those of the demonstration's eval.
_DISTANCES = {
    "A": "10 to 50 cm",
    "B": "50 to 100 cm",
    "C": "over 1 m",
    "D": "2 to 5 cm",
    "E": "5 to 10 cm",
    "F": "10 to 30 cm",
}
_LOUDSPEAKERS = {"A": "the best", "B": "a good", "C": "a poor"}


def explain_attack(corpus: str, code: str) -> str:
    """Return the meaning of a code, or "" if we do not know it."""
    if corpus in ("asvspoof2019_la", "asvspoof2021_la", "asvspoof2021_df"):
        return _LOGICAL_ACCESS.get(code, "")
    if corpus in ("asvspoof2019_pa", "mini") and re.fullmatch("[A-F][A-C]", code):
        return f"recorded from {_DISTANCES[code[0]]} and replayed by {_LOUDSPEAKERS[code[1]]} loudspeaker"
    return ""
