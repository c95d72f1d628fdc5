import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import jkrige as jk
from jkrige import designs
from jkrige.space import Integer, Normal, Triangular, Uniform

MIXED = jk.Space(a=(3, 9), b=Triangular(0, 1, 4), c=Normal(5, 2), d=Uniform(1, 1e4, log=True))
LAWS = stats.uniform(3, 6), stats.triang(0.25, 0, 4), stats.norm(5, 2), stats.loguniform(1, 1e4)


def probabilities(X):
    return np.column_stack([law.cdf(x) for law, x in zip(LAWS, X.T, strict=True)])


@pytest.mark.parametrize("design", [designs.latin_hypercube, designs.maximin])
@pytest.mark.parametrize("n", [1, 2, 3, 17])
def test_each_stratum_has_one_point(design, n):
    strata = np.tile(np.arange(n)[:, None], 4)
    middles = np.sort(probabilities(design(MIXED, n, key=n, midpoints=True)), axis=0)
    np.testing.assert_allclose(middles * n, strata + 0.5)
    draws = np.sort(probabilities(design(MIXED, n, key=n, midpoints=False)), axis=0)
    np.testing.assert_array_equal(np.floor(draws * n), strata)


def test_draws_are_uniform_within_strata_and_columns_independent():
    U = probabilities(designs.latin_hypercube(MIXED, 2000, key=0))
    assert stats.kstest((U * 2000 % 1).ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(U.T) - np.eye(4)).max() < 4 / np.sqrt(2000)


def test_keys():
    for design in (designs.latin_hypercube, designs.maximin, designs.sobol):
        np.testing.assert_array_equal(design(MIXED, 6, key=1), design(MIXED, 6, key=1))
        assert (design(MIXED, 6, key=1) != design(MIXED, 6, key=2)).any()


def test_maximin_finds_the_optimum_that_enumeration_finds():
    levels = (np.arange(7) + 0.5) / 7
    best = max(pdist(np.c_[levels, order]).min() for order in itertools.permutations(levels))
    found = [pdist(designs.maximin([(0, 1)] * 2, 7, key=key, steps=300)).min() for key in range(5)]
    np.testing.assert_allclose(found, best)


def test_the_search_beats_best_of_m_which_beats_one_draw():
    cube = [(0, 1)] * 4
    one, many = (designs.latin_hypercube(cube, 30, key=0, best_of=m) for m in (1, 200))
    assert (
        pdist(one).min() < pdist(many).min() < pdist(designs.maximin(cube, 30, key=0)).min() / 1.4
    )


def test_min_distance():
    X = MIXED.sample(600, key=0)
    assert designs.min_distance(MIXED, X) == pytest.approx(pdist(probabilities(X)).min())


def test_integer_levels_are_balanced_and_points_distinct():
    X = designs.maximin([Integer(1, 4), Integer(0, 3)], 12, key=0)
    assert np.bincount(X[:, 0].astype(int)).tolist() == [0, 3, 3, 3, 3]
    assert len(np.unique(X, axis=0)) == 12


def test_sobol_points_are_a_net_and_extend():
    X = designs.sobol(MIXED, 64, key=0)
    counts = np.histogram2d(*probabilities(X).T[:2], bins=8, range=[(0, 1)] * 2)[0]
    assert (counts == 1).all()
    np.testing.assert_array_equal(designs.sobol(MIXED, 11, key=0), X[:11])


def test_augment_fills_the_empty_part():
    square = [(0, 1)] * 2
    old = designs.maximin([(0, 0.5), (0, 1)], 15, key=0)
    new = designs.augment(square, old, 8, key=0)
    assert (new[:, 0] > 0.5).all()
    assert min(cdist(old, new).min(), pdist(new).min()) > 0.17


def test_augment_completes_a_lattice_and_no_more():
    space, old = [Integer(0, 1), Integer(0, 2)], [[0, 0], [1, 2]]
    assert len(np.unique([*old, *designs.augment(space, old, 4, key=0)], axis=0)) == 6
    with pytest.raises(ValueError, match="only 4 points"):
        designs.augment(space, old, 5, key=0)


def test_sizes_are_checked():
    with pytest.raises(ValueError, match="n must be at least 1"):
        designs.latin_hypercube(MIXED, 0, key=0)
    with pytest.raises(MemoryError, match="GB"):
        designs.maximin(MIXED, 10**7, key=0)


@pytest.mark.parametrize("midpoints", [False, True])
@pytest.mark.parametrize("p", [3, 7])
def test_an_orthogonal_array_hypercube_is_latin_and_fills_each_pair_of_inputs(p, midpoints):
    X = designs.latin_hypercube(MIXED, p * p, key=0, strength=2, midpoints=midpoints, best_of=3)
    U = probabilities(X)
    for u in U.T:
        np.testing.assert_array_equal(np.sort(u * p * p) // 1, np.arange(p * p))
    for a, b in itertools.combinations((U * p // 1).T, 2):
        assert len(set(zip(a, b, strict=True))) == p * p
    assert np.allclose(U * p * p % 1, 0.5) == midpoints


def test_an_orthogonal_array_crosses_levels_with_the_other_inputs():
    space = jk.Space(rule=jk.space.Categorical(list("abcde")), x=(0, 5), y=(0, 5))
    for a, b in itertools.combinations(designs.latin_hypercube(space, 25, key=0, strength=2).T, 2):
        assert len(set(zip(a // 1, b // 1, strict=True))) == 25


def test_what_no_orthogonal_array_fits_is_refused():
    for n, size in [(1, 9), (4, 9), (16, 25), (26, 49)]:
        with pytest.raises(ValueError, match=f"after {n} is {size}"):
            designs.latin_hypercube(MIXED, n, key=0, strength=2)
    with pytest.raises(ValueError, match="no constraints"):
        designs.latin_hypercube(MIXED.where(lambda x: x[0] - 8), 9, key=0, strength=2)
    with pytest.raises(ValueError, match="1 or 2"):
        designs.latin_hypercube(MIXED, 27, key=0, strength=3)
