import numpy as np
import pytest
from scipy import stats

from spoofkit.scoring.comparison import SeededEer, difference, holm, interval
from spoofkit.scoring.intervals import Bootstrap
from spoofkit.scoring.metrics import eer


def seeded(bootstrap, seeds, is_bonafide, name="", seed_numbers=()):
    eers = [eer(scores, is_bonafide) for scores in seeds]
    return SeededEer(eers, np.array([bootstrap.eers(scores) for scores in seeds]), name, seed_numbers)


def test_the_paired_test_sees_a_small_steady_gain_but_not_noise():
    rng, is_bonafide = np.random.default_rng(1), np.arange(2000) % 2 == 0
    base, bootstrap = rng.normal(size=2000) + 2 * is_bonafide, Bootstrap(is_bonafide)
    plain, gain, noisy = (
        seeded(bootstrap, [base + change], is_bonafide)
        for change in (0, 0.2 * is_bonafide, 0.1 * rng.normal(size=2000))
    )
    assert difference(bootstrap, gain, plain).p < 0.01 and difference(bootstrap, noisy, plain).p > 0.05
    assert difference(bootstrap, plain, plain) == (0, (0, 0), 1)


@pytest.mark.parametrize("seeds", [2, 3])
def test_twins_that_differ_by_seed_are_seldom_told_apart_but_a_planted_gain_is(seeds):
    """The seeds' EERs spread by about 3 points, as those of our small networks do."""
    rng, is_bonafide = np.random.default_rng(0), np.arange(1000) % 2 == 0
    bootstrap = Bootstrap(is_bonafide, resamples=60)

    def system(name, gap, trials):
        margins = rng.normal(gap, 0.28, seeds)
        scores = [trials + 0.3 * rng.normal(size=1000) + margin * is_bonafide for margin in margins]
        return seeded(bootstrap, scores, is_bonafide, name)

    claims = []
    for _ in range(200):
        trials = rng.normal(size=1000)
        one, twin, worse = system("a", 2.3, trials), system("b", 2.3, trials), system("c", 0.8, trials)
        by_trials_alone = np.quantile(one.over_trials - twin.over_trials, [0.025, 0.975]).prod() > 0
        claims.append([by_trials_alone, *(difference(bootstrap, one, other).p < 0.05 for other in (twin, worse))])
    naive, false, found = np.mean(claims, axis=0)
    assert naive > 0.25 and false <= 0.08 and found >= {2: 0.4, 3: 0.9}[seeds]


def test_where_only_the_seeds_vary_it_is_welchs_test():
    bootstrap = Bootstrap(np.arange(1000) % 2 == 0, resamples=1)
    sides = [0.10, 0.13, 0.11, 0.15], [0.16, 0.14, 0.22]
    one, other = (SeededEer(eers, np.tile(eers, (20000, 1)).T, str(eers)) for eers in sides)
    assert difference(bootstrap, one, other).p == pytest.approx(
        stats.ttest_ind(*sides, equal_var=False).pvalue, rel=0.05
    )
    assert interval(bootstrap, one) == pytest.approx(
        tuple(stats.ttest_1samp(sides[0], 0).confidence_interval()), abs=0.001
    )


def test_with_the_same_seeds_it_is_the_paired_t_test():
    bootstrap = Bootstrap(np.arange(1000) % 2 == 0, resamples=1)
    sides = np.array([[3.90, 5.98, 4.73, 6.95, 4.35], [2.75, 4.90, 3.68, 5.68, 3.13]]) / 100

    def p_value(other_numbers, order=slice(None)):
        one = SeededEer(sides[0], np.tile(sides[0], (20000, 1)).T, "one", [1, 2, 3, 4, 5])
        other = SeededEer(sides[1][order], np.tile(sides[1][order], (20000, 1)).T, "other", other_numbers)
        return difference(bootstrap, one, other).p

    assert p_value([5, 4, 3, 2, 1], slice(None, None, -1)) == pytest.approx(stats.ttest_rel(*sides).pvalue, rel=0.1)
    assert p_value([6, 7, 8, 9, 10]) == pytest.approx(stats.ttest_ind(*sides, equal_var=False).pvalue, rel=0.05)


@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_twins_with_the_same_seeds_are_seldom_told_apart(seeds, correlation):
    rng, is_bonafide = np.random.default_rng(0), np.arange(600) % 2 == 0
    bootstrap = Bootstrap(is_bonafide, resamples=50)

    def system(trials, shared_luck):
        luck = correlation**0.5 * shared_luck + (1 - correlation) ** 0.5 * rng.normal(size=seeds)
        scores = [trials + 0.3 * rng.normal(size=600) + (2.3 + 0.28 * each) * is_bonafide for each in luck]
        return seeded(bootstrap, scores, is_bonafide, seed_numbers=range(seeds))

    p_values = []
    for _ in range(200):
        in_common = rng.normal(size=600), rng.normal(size=seeds)
        p_values.append(difference(bootstrap, system(*in_common), system(*in_common)).p)
    assert np.mean(np.array(p_values) < 0.05) <= 0.08


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6]) and holm([]) == []
