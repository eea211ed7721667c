import numpy as np

from helpers import noise
from spoofkit.features import compute


def test_a_long_recording_is_pooled_over_all_its_frames_with_the_cepstra_beside():
    samples = noise(70) * np.linspace(0.1, 1, 70 * 16000)
    in_the_band_of_mfcc = compute("lfcc", samples, 16000, num_filters=30, num_ceps=30, low_freq=20)
    matrices = compute("mfcc", samples, 16000), in_the_band_of_mfcc
    expected = np.concatenate([pool(each, axis=0, dtype=np.float64) for each in matrices for pool in (np.mean, np.std)])
    np.testing.assert_allclose(
        compute("mfcc", samples, 16000, pool_time=True, pooled_cepstra=30), [expected], atol=1e-4
    )
