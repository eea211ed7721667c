import kaldi_native_fbank as knf
import numpy as np
import pytest
import soundfile
from scipy import signal

from helpers import ROOT, noise
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import OptionValue, build, read_conf
from spoofkit.features.cqcc import cqcc, log_cqt
from spoofkit.features.extract import extract, postprocess
from spoofkit.features.postprocess import add_deltas, normalise_sliding, repeat_to, splice, windows
from spoofkit.features.settings import FeatureSettings


def preset(name, **changes):
    extra = [OptionValue(key.replace("_", "-"), str(value)) for key, value in changes.items()]
    return build([FeatureSettings], read_conf(ROOT / f"conf/features/{name}.conf") + extra)[0]


def official(shared, recording, name):
    folder = shared / "reference/features"
    return soundfile.read(folder / f"{recording}.wav", dtype="float32")[0], np.load(folder / f"{recording}.{name}.npy")


@pytest.mark.parametrize("recording", "abc")
@pytest.mark.parametrize(("conf", "name"), [("cqcc", "cqcc_2019"), ("cqcc_static", "cqcc_2019_static")])
def test_cqcc_is_the_official_one(shared, recording, conf, name):
    samples, expected = official(shared, recording, name)
    error = extract(samples, preset(conf)) - expected
    assert np.sqrt(np.mean(error**2)) < 0.01 and np.abs(error).max() < 0.2
    in_double = postprocess(cqcc(samples, preset(conf), np.float64), preset(conf))
    assert np.abs(in_double - expected).max() < 1e-3


@pytest.mark.parametrize("name", ["cqcc_2021la", "cqcc_2021pa"])
def test_cqcc_of_2021(shared, name):
    samples, expected = official(shared, "a", name)
    assert np.abs(extract(samples, preset(name)) - expected).max() < 1


def test_log_cqt(shared):
    samples, expected = official(shared, "a", "logcqt_2019")
    assert np.abs(log_cqt(samples, preset("cqt864"), np.float64)[:, :863] - expected).max() < 1e-4


@pytest.mark.parametrize(
    ("recording", "name"),
    [(r, n) for r in "abc" for n in ("lfcc_2019", "lfcc_2021la_matlab", "lfcc_2021la_python")]
    + [("a", "lfcc_2021pa_matlab")],
)
def test_lfcc_is_the_official_one(shared, recording, name):
    samples, expected = official(shared, recording, name)
    assert np.abs(extract(samples, preset(name.removesuffix("_2019"))) - expected).max() < 1e-4


def from_kaldi(computer, samples):
    computer.accept_waveform(16000, (samples * 32768).tolist())
    computer.input_finished()
    return np.array([computer.get_frame(index) for index in range(computer.num_frames_ready)])


@pytest.mark.parametrize("snip_edges", [True, False])
@pytest.mark.parametrize("length", [16000, 16079, 16081, 1601])
def test_mfcc_and_framing_are_kaldis(snip_edges, length):
    options = knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.window_type, options.frame_opts.snip_edges = 0, "hamming", snip_edges
    options.mel_opts.num_bins, options.num_ceps = 60, 30
    samples = noise(2)[:length]
    ours = extract(samples, preset("mfcc", cmvn="none", delta_order=0, snip_edges=snip_edges))
    np.testing.assert_allclose(ours, from_kaldi(knf.OnlineMfcc(options), samples), atol=2e-3)


def test_spectrogram_gives_kaldis_filterbank():
    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges, options.use_energy = 0, False, True
    expected = from_kaldi(knf.OnlineFbank(options), noise())
    ours = extract(noise(), preset("logspec", cmvn="none"))
    banks = knf.MelBanks(options.mel_opts, options.frame_opts)
    np.testing.assert_allclose(np.log([banks.compute(np.exp(frame)) for frame in ours]), expected[:, 1:], atol=1e-3)
    np.testing.assert_allclose(ours[:, 0], expected[:, 0], atol=1e-3)


def test_deltas_are_kaldis_filters():
    """add-deltas convolves its window with itself, and repeats the end frames of the statics."""
    statics, first = np.random.default_rng(0).normal(size=(20, 1)), np.arange(-2, 3) / 10
    ours = add_deltas(statics, 2, 2, 0, kaldi_edges=True)
    for column, taps in ((1, first), (2, np.convolve(first, first))):
        padded = np.pad(statics[:, 0], len(taps) // 2, mode="edge")
        np.testing.assert_allclose(ours[:, column], np.correlate(padded, taps), atol=1e-12)


def test_sliding_window_moves_inwards_at_the_ends():
    ramp = np.arange(6.0)[:, None]
    assert normalise_sliding(ramp, 4, False)[:, 0].tolist() == [-1.5, -0.5, 0.5, 0.5, 0.5, 1.5]


def test_lpcc_of_a_known_all_pole_filter():
    poles = np.array([0.9 * np.exp(0.6j), 0.9 * np.exp(-0.6j), -0.5])
    samples = signal.lfilter([1], np.poly(poles).real, noise(20)) / 10
    expected = [(poles**n).sum().real / n for n in range(1, 79)]
    np.testing.assert_allclose(extract(samples, preset("lpcc")).mean(axis=0), expected, atol=0.01)


def test_splicing_padding_and_windows():
    frames = np.arange(5.0)[:, None]
    assert splice(frames, 1)[[0, 2]].tolist() == [[0, 0, 1], [1, 2, 3]]
    assert repeat_to(frames, 7)[:, 0].tolist() == [0, 1, 2, 3, 4, 0, 1]
    assert [window[0, 0] for window in windows(frames, 2, 0.0)] == [0, 2, 3]


ROWS = {"cqcc": 90, "cqcc32": 96, "cqcc_cmvn": 90, "cqcc_mvn": 90, "lfcc": 60, "lfcc25": 60, "mfcc": 90}
ROWS |= {"logspec": 257, "lpcc": 78, "fft864": 864, "cqt864": 864, "fft256": 256}


@pytest.mark.parametrize("name", ROWS)
def test_every_front_end_is_finite_on_short_audio_and_digital_silence(name):
    for samples in (noise(0.1), np.concatenate([np.zeros(8000, np.float32), noise(0.5)])):
        features = extract(samples, preset(name))
        assert np.isfinite(features).all() and len(features)
        assert features.shape[1] == ROWS[name] or name == "cqcc_cmvn"


@pytest.mark.parametrize("name", ["cqcc", "lfcc", "mfcc", "logspec", "lpcc", "fft864", "cqt864"])
def test_a_frequency_range_ignores_what_is_outside_it(name):
    tone = (0.3 * np.sin(2 * np.pi * 6500 * np.arange(16000) / 16000) * np.hanning(16000)).astype(np.float32)

    def change(**band):
        settings = preset(name, cmvn="none", use_energy=False, window_type="blackman", **band)  # Hamming leaks
        return np.abs(extract(noise() + tone, settings) - extract(noise(), settings))[:, 1:].max()

    assert change(high_freq=4000) < 0.1 * change(low_freq=4000)


def test_an_empty_band_is_refused():
    with pytest.raises(SpoofkitError, match="--low-freq and --high-freq"):
        preset("lfcc", low_freq=5000, high_freq=4000)
