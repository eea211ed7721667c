"""Recorded noise and rooms, on planted signals; and the telephone's band."""

import numpy as np
import pytest
import scipy.signal
import soundfile

from helpers import RATE, TINY_CORPUS, files, noise, refusal, run, write_tables, write_wav
from spoofkit import SpoofkitError
from spoofkit.audio.filters import band_pass
from spoofkit.audio.reader import read_audio
from spoofkit.augment.chains import STRESS_TEST, training_chain
from spoofkit.augment.noise_and_rir_lists import list_recordings
from spoofkit.augment.settings import STRESS_CHANGES, AugmentSettings, NoiseRirSettings
from spoofkit.kaldi.datadir import DataDir


def tone(hertz, seconds=1.0, rate=RATE):
    return np.float32(0.2 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate))


def level_db(samples, hertz):
    return 20 * np.log10(np.abs(np.fft.rfft(samples[:RATE]))[hertz])


def changed(samples, seed=0, **options):
    chances = AugmentSettings(augment_noise=1.0 * ("noise_dir" in options), augment_reverb=1.0 * ("rir_dir" in options))
    return training_chain(chances, NoiseRirSettings(**options), {}).apply(samples, RATE, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("name", "rate", "seconds"), [("a.wav", 44100, 5), ("a.flac", RATE, 0.25), ("a.aiff", 8000, 3)]
)
def test_noise_of_any_form_comes_at_the_ratio_that_was_asked_for(tmp_path, name, rate, seconds):
    write_wav(tmp_path / "noise" / name, tone(3000, seconds, rate), rate)
    write_wav(tmp_path / "noise/silent.wav", np.zeros(RATE))
    options = {"noise_dir": str(tmp_path / "noise"), "noise_snr_min": 3, "noise_snr_max": 9}
    ratios = [level_db(noisy := changed(tone(500), seed, **options), 500) - level_db(noisy, 3000) for seed in range(20)]
    assert 2.99 < min(ratios) < 4.5 and 7.5 < max(ratios) < 9.05
    assert np.array_equal(noisy, changed(tone(500), 19, **options))


def test_only_the_stretch_that_is_needed_is_read(tmp_path, monkeypatch):
    write_wav(tmp_path / "long.flac", noise(60))
    read, stretches = soundfile.SoundFile.read, []
    monkeypatch.setattr(
        soundfile.SoundFile, "read", lambda f, n, *a, **k: stretches.append((f.tell(), n)) or read(f, n, *a, **k)
    )
    for seed in range(3):
        changed(tone(500), seed, noise_dir=str(tmp_path))
    assert len({start for start, _ in stretches}) == 3 and sum(count for _, count in stretches) < 3.01 * RATE


def test_of_musan_only_the_noise_is_noise_and_nothing_is_a_room(tmp_path):
    for name in files("noise/free-sound/noise-0.wav speech/librivox/speech-0.wav music/fma/music-0.wav"):
        write_wav(tmp_path / "musan" / name)
    (sound,) = list_recordings(str(tmp_path / "musan"), "noise-dir")
    assert (
        sound.location.endswith("noise-0.wav") and len(list_recordings(str(tmp_path / "musan/music"), "noise-dir")) == 1
    )
    with pytest.raises(SpoofkitError, match="holds no room responses"):
        list_recordings(str(tmp_path / "musan"), "rir-dir")


def test_a_bad_noise_file_is_named_when_planning(tmp_path):
    whole = write_wav(tmp_path / "noise/good.flac", noise(2)).read_bytes()
    (tmp_path / "noise/cut.flac").write_bytes(whole[:9000])
    systems = f"tdnn_relu,augment-noise=0.5,noise-dir={tmp_path}/noise"
    assert "cut.flac" in refusal(
        "./run.sh", "--work", tmp_path, *TINY_CORPUS, "--stop-stage", "0", "--systems", systems
    )


@pytest.mark.parametrize("rate", [RATE, 48000])
def test_a_rooms_direct_sound_stays_in_place_even_before_a_stronger_echo(tmp_path, rate):
    response = np.zeros((rate // 20, 2))
    response[[rate // 100, rate // 40], 0], response[5, 1] = (-0.4, 0.5), 0.9
    write_wav(tmp_path / "room.wav", response, rate)
    lags = scipy.signal.correlate(changed(noise(), rir_dir=str(tmp_path)), noise())
    assert (lags.argmin() - RATE + 1, lags.argmax() - RATE + 1) == (0, 240)


def test_rirs_noises_is_sorted_into_its_two_kinds(tmp_path):
    rooms = [
        "real_rirs_isotropic_noises/air_type1_air_office_0_1.wav",
        "simulated_rirs/smallroom/Room001/Room001-00001.wav",
    ]
    noises = [
        "pointsource_noises/noise-free-sound-0000.wav",
        "real_rirs_isotropic_noises/RWCP_type1_noise_cirline_ofc.wav",
    ]
    rooms, noises = ([str(write_wav(tmp_path / "RIRS_NOISES" / name)) for name in names] for names in (rooms, noises))
    for flag, names in (("rir-dir", rooms), ("noise-dir", noises)):
        assert [each.location for each in list_recordings(str(tmp_path), flag)] == names
    write_tables(
        tmp_path / "data/noise", wav_scp={"a": noises[0].removeprefix(f"{tmp_path}/"), "b": f"cat {noises[1]} |"}
    )
    assert [each.location for each in list_recordings(f"{tmp_path}/data/noise/wav.scp", "noise-dir")] == [
        noises[0],
        f"cat {noises[1]}",
    ]
    with pytest.raises(SpoofkitError, match="no recordings of that kind"):
        list_recordings(f"{tmp_path}/RIRS_NOISES/pointsource_noises", "rir-dir")


def test_stored_copies_take_the_noise_cross_a_line_and_follow_its_content(tmp_path):
    data = write_tables(
        tmp_path / "data", wav_scp={"a": write_wav(tmp_path / "a.wav", tone(500) + tone(6000))}, utt2spk={"a": "a"}
    )
    options = f"--copies 2 --noise-dir {tmp_path}/noise --noise-snr-min 0 --noise-snr-max 0 --telephone true".split()
    for hertz, is_made in ((2000, True), (2000, False), (1300, True)):
        write_wav(tmp_path / "noise/hum.wav", tone(hertz))
        assert (
            "made" in run("steps/change_audio.sh", *options, data, tmp_path / "out", tmp_path / "audio").stderr
        ) == is_made
        copy = read_audio(DataDir(tmp_path / "out").audio()["a-varied2"], RATE)
        assert level_db(copy, hertz) - level_db(copy, 500) == pytest.approx(3, abs=1.5)
        assert level_db(copy, 6000) < level_db(copy, 500) - 60


def test_the_band_pass_is_scipys_however_the_samples_arrive():
    taps = scipy.signal.firwin(1025, (300, 3400), window=("kaiser", 10), pass_zero=False, scale=False, fs=RATE)
    passed = np.concatenate(list(band_pass(np.split(noise(), [7, 7, 900]), RATE, 300, 3400)))
    np.testing.assert_allclose(passed, np.convolve(noise(), taps, "same"), atol=1e-6)
    assert len(STRESS_TEST) == STRESS_CHANGES
