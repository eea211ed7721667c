import warnings

import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.mixture import GaussianMixture

from spoofkit.classic.gmm import Gmm, initial_gmm
from spoofkit.classic.ivector import BaumWelch, IvectorExtractor
from spoofkit.classic.settings import SvmSettings
from spoofkit.classic.svm import choose_landmarks, load_svm, normal_equations, solve_linear_svm
from spoofkit.classic.vector_classifiers import fit_cosine, fit_gaussians, fit_svm, length_normalise


@pytest.fixture
def frames():
    rng = np.random.default_rng(0)
    return (
        rng.normal(size=(3000, 5)) @ rng.normal(size=(5, 5)) + 3 * rng.normal(size=(4, 5))[rng.integers(4, size=3000)]
    ).astype(np.float32)


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_em_and_scoring_are_scikit_learns(frames, kind):
    ours = initial_gmm(frames, 4, seed=0)
    variances = ours.covariances * ours.scale**2
    precisions = 1 / variances if kind == "diag" else np.array([np.diag(1 / row) for row in variances])
    theirs = GaussianMixture(
        4,
        covariance_type=kind,
        max_iter=5,
        tol=0,
        reg_covar=0,
        weights_init=ours.weights,
        means_init=ours.means * ours.scale + ours.shift,
        precisions_init=precisions,
    )
    with warnings.catch_warnings(action="ignore"):
        theirs.fit(frames.astype(np.float64))
    ours = ours.as_full() if kind == "full" else ours
    for _ in range(5):
        ours = ours.update(ours.accumulate(np.array_split(frames, 7)), 1e-6)
    np.testing.assert_allclose(ours.weights, theirs.weights_, atol=1e-5)
    np.testing.assert_allclose(ours.means * ours.scale + ours.shift, theirs.means_, atol=1e-4)
    np.testing.assert_allclose(ours.log_likelihoods(frames), theirs.score_samples(frames.astype(np.float64)), atol=1e-3)


def test_identical_frames_far_from_zero_collapse_nothing(frames):
    data = np.concatenate([frames, np.full((2000, 5), -40, np.float32)]) + 2000
    gmm = initial_gmm(data, 16, seed=0)
    for _ in range(8):
        gmm = gmm.update(gmm.accumulate([data]), 1e-3)
    assert gmm.covariances.min() == 1e-3 and np.isfinite(gmm.log_likelihoods(data)).all()


def test_an_empty_component_is_seeded_again(frames):
    gmm = initial_gmm(frames, 4, seed=0)
    gmm.means[0] += 1000
    assert gmm.update(gmm.accumulate([frames]), 1e-3).weights.min() > 0.05


def planted_statistics(utterances=300, components=6, dimension=4, rank=3):
    rng = np.random.default_rng(0)
    matrix, vectors = rng.normal(size=(components, dimension, rank)), rng.normal(size=(utterances, rank))
    counts = rng.uniform(5, 40, (utterances, components))
    means = np.einsum("cdr,ur->ucd", matrix, vectors)
    return matrix, counts, counts[:, :, None] * means + np.sqrt(counts)[:, :, None] * rng.normal(size=means.shape)


def test_the_extractor_recovers_a_planted_subspace_and_its_objective_never_falls():
    matrix, counts, first = planted_statistics()
    extractor, objectives = IvectorExtractor.random(6, 4, 3, seed=1), []
    for _ in range(12):
        statistics = extractor.accumulate(counts, first)
        objectives.append(float(statistics["objective"]))
        extractor = extractor.update(statistics)
    assert (np.diff(objectives) > -1e-6).all() and objectives[-1] > objectives[0]
    assert np.degrees(linalg.subspace_angles(extractor.matrix.reshape(-1, 3), matrix.reshape(-1, 3))).max() < 2
    np.testing.assert_allclose(np.cov(extractor.extract(counts, first).T), np.eye(3), atol=0.05)


def test_an_ivector_is_the_textbook_posterior_mean():
    matrix, counts, first = planted_statistics(utterances=1)
    flat = matrix.reshape(-1, 3)
    expected = np.linalg.solve(np.eye(3) + flat.T @ np.diag(np.repeat(counts[0], 4)) @ flat, flat.T @ first[0].ravel())
    np.testing.assert_allclose(IvectorExtractor(matrix).extract(counts, first)[0], expected)


@pytest.mark.parametrize("full", [False, True])
def test_baum_welch_statistics_are_centred_and_whitened(full):
    ubm = Gmm(np.ones(1), np.array([[1.0, 0.0]]), np.array([[4.0, 1.0]]), np.zeros(2), np.ones(2))
    counts, first = BaumWelch(ubm.as_full() if full else ubm)([np.array([[3.0, 1.0], [5.0, 2.0]], np.float32)])
    np.testing.assert_allclose([*counts, *first[0]], [2, 3, 3], rtol=1e-6)


def test_the_vector_back_ends():
    rng, is_bonafide = np.random.default_rng(0), np.arange(4000) % 2 == 0
    vectors = rng.normal(size=(4000, 3)) * np.where(is_bonafide, 1, 1.5)[:, None] + np.outer(
        is_bonafide - 0.5, [4, 0, 0]
    )
    bonafide, spoof = (
        stats.multivariate_normal(vectors[s].mean(axis=0), np.cov(vectors[s].T)) for s in (is_bonafide, ~is_bonafide)
    )
    expected = bonafide.logpdf(vectors) - spoof.logpdf(vectors)
    np.testing.assert_allclose(
        fit_gaussians(vectors, is_bonafide, shared=False).score(vectors), expected, atol=0.05, rtol=0.01
    )
    assert not fit_gaussians(vectors, is_bonafide, shared=True).quadratic.any()
    unit = length_normalise(vectors)
    assert fit_cosine(unit, is_bonafide).score(np.array([1.0, 0, 0])) == pytest.approx(2, abs=0.01)
    assert np.mean((fit_svm(unit, is_bonafide, 1.0).score(unit) > 0) == is_bonafide) > 0.9


def test_the_linear_machine_solves_its_normal_equations():
    rng, is_bonafide = np.random.default_rng(0), np.arange(90) < 30
    vectors = (rng.normal(size=(90, 7)) + is_bonafide[:, None]) * rng.uniform(1, 9, 7) + 5
    standard, shares = (vectors - vectors.mean(axis=0)) / vectors.std(axis=0), np.where(is_bonafide, 1 / 60, 1 / 120)
    centred = standard - shares @ standard
    weights = np.linalg.solve(
        (centred.T * shares) @ centred + 3 * np.eye(7), centred.T @ (shares * (2 * is_bonafide - 1))
    )
    equations = normal_equations(np.array_split(np.column_stack([vectors, 2 * is_bonafide - 1]), 3), is_bonafide.mean())
    machine = load_svm(solve_linear_svm(equations, SvmSettings(ridge=3)).arrays())
    np.testing.assert_allclose(machine.score(vectors), centred @ weights, atol=1e-5)


def test_the_landmarks_come_from_both_classes():
    is_bonafide = np.arange(100) < 5
    chosen = choose_landmarks(is_bonafide, SvmSettings(most_vectors=20), 1)
    assert (chosen[is_bonafide].sum(), chosen[~is_bonafide].sum()) == (5, 15)
