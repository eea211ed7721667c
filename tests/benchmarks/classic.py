"""Front ends, GMMs and i-vectors beside their peers."""

import tracemalloc
import warnings

import numpy as np
from sklearn.mixture import GaussianMixture

from benchmarks.timing import front_end, ratio, side_by_side
from spoofkit.classic.gmm import initial_gmm
from spoofkit.classic.ivector import BaumWelch, IvectorExtractor
from spoofkit.features.extract import extract
from spoofkit.features.settings import FeatureSettings


def features(bench):
    import kaldi_native_fbank as knf
    from spafe.features.cqcc import cqcc

    audio, settings = bench.audio[:30], front_end("cqcc")
    times = side_by_side(
        lambda: [extract(x, settings) for x in audio], peers=[lambda: [cqcc(x, 16000, num_ceps=30) for x in audio]]
    )
    yield ratio("CQCC", *np.divide(times, sum(map(len, audio)) / 16000), "spafe", "s per s of audio")

    options = knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.mel_opts.num_bins, options.num_ceps = 60, 30
    statics = FeatureSettings(**vars(front_end("mfcc")) | {"cmvn": "none", "delta_order": 0})
    scaled = [(x * 32768).tolist() for x in bench.audio]  # its fastest input, made outside the clock

    def kaldi():
        for samples in scaled:
            computer = knf.OnlineMfcc(options)
            computer.accept_waveform(16000, samples)
            computer.input_finished()
            np.array([computer.get_frame(index) for index in range(computer.num_frames_ready)])

    times = side_by_side(lambda: [extract(x, statics) for x in bench.audio], peers=[kaldi])
    yield ratio("MFCC", *np.divide(times, sum(map(len, scaled)) / 16000), "kaldi-native-fbank", "s per s of audio")

    for name in ("lfcc", "logspec", "lpcc", "fft864", "cqt864", "fft256", "channel"):
        (seconds,) = side_by_side(lambda preset=front_end(name): [extract(x, preset) for x in audio])  # noqa: B008
        yield f"  {name}: {seconds / sum(map(len, audio)) * 16000:.4f} s per s of audio"


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def gmm(bench):
    frames = np.concatenate([extract(x, front_end("cqcc")) for x in bench.audio])[:100_000]
    ours = initial_gmm(frames[::10], 512, seed=0)
    ours = ours.update(ours.accumulate([frames]), 1e-3)

    def our_iteration():
        ours.update(ours.accumulate([frames]), 1e-3)

    def peer(precision):
        """fit() also initialises and makes a last E-step, so its two steps are called directly."""
        data = ((frames - ours.shift) / ours.scale).astype(precision)
        model = GaussianMixture(512, covariance_type="diag", reg_covar=1e-3, max_iter=1, init_params="random_from_data")
        with warnings.catch_warnings(action="ignore"):
            model.fit(data[:2000])
        start = [array.astype(precision) for array in (ours.weights, ours.means, ours.covariances**-0.5)]

        def reset():
            model.weights_, model.means_, model.precisions_cholesky_ = start
            return model

        return lambda: reset()._m_step(data, model._e_step(data)[1]), lambda: reset().score_samples(data)

    (double, double_scoring), (single, _) = peer(np.float64), peer(np.float32)
    np.testing.assert_allclose(
        ours.log_likelihoods(frames) + np.log(ours.scale).sum(), double_scoring(), atol=0.05, rtol=1e-4
    )
    square = np.ones((2048, 2048), np.float32)
    mine, product, slow, fast = side_by_side(our_iteration, lambda: square @ square, peers=[double, single])
    yield ratio("EM iteration, 512 × 90, 100,000 frames", mine, slow, "scikit-learn in float64")
    yield ratio("EM iteration", mine, fast, "scikit-learn in float32")
    yield f"EM iteration: {peak_megabytes(our_iteration):.0f} MB against {peak_megabytes(single):.0f} MB in float32"
    rate, best = 4 * len(frames) * 512 * 181 / mine / 1e9, 2 * 2048**3 / product / 1e9
    yield f"EM iteration: {rate / best:.0%} of the matrix-multiply rate ({rate:.0f} of {best:.0f} GFLOP/s)"
    yield ratio(
        "GMM scoring",
        *side_by_side(lambda: ours.log_likelihoods(frames), peers=[double_scoring]),
        "scikit-learn in float64",
    )


def plain_posterior(matrix, counts, first):
    flat = matrix.reshape(-1, matrix.shape[2])
    covariance = np.linalg.inv(np.eye(flat.shape[1]) + (flat.T * np.repeat(counts, matrix.shape[1])) @ flat)
    return covariance @ (flat.T @ first.ravel()), covariance


def plain_iteration(matrix, all_counts, all_first):
    components, _, rank = matrix.shape
    weighted, cross, total = np.zeros((components, rank, rank)), np.zeros_like(matrix), np.zeros((rank, rank))
    for counts, first in zip(all_counts, all_first, strict=True):
        vector, covariance = plain_posterior(matrix, counts, first)
        second = covariance + np.outer(vector, vector)
        weighted += counts[:, None, None] * second
        cross += first[:, :, None] * vector
        total += second
    return np.linalg.solve(weighted, cross.transpose(0, 2, 1)).transpose(0, 2, 1) @ np.linalg.cholesky(
        total / len(all_counts)
    )


def ivector(bench):
    utterances = [extract(x, front_end("cqcc_static")) for x in bench.audio]
    ubm = initial_gmm(np.concatenate(utterances)[::10], 128, seed=0)
    counts, first = map(np.array, zip(*(BaumWelch(ubm)([matrix]) for matrix in utterances), strict=True))
    matrix = IvectorExtractor.random(128, 30, 200, seed=0).matrix
    shards = [slice(start, start + 50) for start in range(0, len(counts), 50)]  # as the recipe takes them

    def our_iteration():
        extractor = IvectorExtractor(matrix)
        parts = [extractor.accumulate(counts[shard], first[shard]) for shard in shards]
        return extractor.update({name: sum(part[name] for part in parts) for name in parts[0]}).matrix

    def our_extraction():
        extractor = IvectorExtractor(matrix)
        return [extractor.extract(counts[shard], first[shard]) for shard in shards]

    def plain_extraction():
        return [plain_posterior(matrix, *statistics)[0] for statistics in zip(counts, first, strict=True)]

    np.testing.assert_allclose(our_iteration(), plain_iteration(matrix, counts, first), atol=1e-5)
    peer, size = "one utterance at a time", f"128 × 200, {len(counts)} utterances"
    yield ratio(
        f"i-vector training, {size}",
        *side_by_side(our_iteration, peers=[lambda: plain_iteration(matrix, counts, first)], rounds=1),
        peer,
    )
    yield ratio("i-vector extraction", *side_by_side(our_extraction, peers=[plain_extraction], rounds=1), peer)


BENCHMARKS = {"features": features, "gmm": gmm, "ivector": ivector}
