import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import jkrige as jk
from jkrige.sequential import allocate, imse, imse_bound

UNIT = [(0, 1)]
OLD, NEW = np.array([0.05, 0.4, 0.95]), np.array([0.2, 0.7])
ALL, NODES = np.append(OLD, NEW), (np.arange(200) + 0.5) / 200


def noise(X):
    return 0.2 + 6 * np.ravel(X) ** 2


def covariance(a, b):
    return 2 * np.exp(-(np.subtract.outer(a, b) ** 2) / (2 * 0.25**2))


def textbook(X, counts):
    """Ankenman's eq. 25, averaged over the nodes."""
    X, counts = X[counts > 0], counts[counts > 0]
    inverse = np.linalg.inv(covariance(X, X) + np.diag(noise(X) / counts))
    r = covariance(NODES, X)
    return np.mean(2 - np.sum(r @ inverse * r, 1) + (1 - r @ inverse.sum(1)) ** 2 / inverse.sum())


@pytest.fixture(scope="module")
def model():
    data = jk.Replications.from_summary(OLD, [0.0, 1.0, 3.0], noise(OLD), [6, 2, 2])
    kernel = jk.kernels.Gaussian(lengthscale=0.25, variance=2.0)
    return jk.fit(data, kernel=kernel, noise=noise(OLD) / data.counts, capacity=20)


@pytest.mark.slow
def test_the_best_design_of_ankenman_section_2_2():
    lags = np.linspace(0, 0.45, 451)
    mean = (np.log(0.5 / 0.05) - 0.45) / 0.45
    c = []
    for h in lags:
        x = 0.5 + (0.45 - h) * (np.arange(2000) + 0.5) / 2000
        product = (x / (1 - x) - mean) * ((x + h) / (1 - x - h) - mean)
        c.append(product.mean() * (0.45 - h) / 0.45)

    class Empirical(jk.kernels.Kernel):
        def correlation(self, h):
            return jnp.interp(jnp.abs(h[0]), lags, np.array(c) / c[0])

    ends = np.array([0.5, 0.7, 0.95])
    model = jk.fit(ends, ends / (1 - ends), kernel=Empirical(1.0, c[0]), trend=mean)
    options = {
        "noise_variance": lambda x: 2 * x * (1 + x) / (1 - x) ** 4 / 1000,
        "nodes": 0.5 + 0.45 * (np.arange(450) + 0.5) / 450,
    }

    def integral(middle, effort):
        return 0.45 * imse(model, [(0.5, 0.95)], [0.5, middle, 0.95], effort, **options)

    efforts = [(a, b, 10 - a - b) for a in range(1, 9) for b in range(1, 10 - a)]
    designs = itertools.product([0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85], efforts)
    assert min(designs, key=lambda design: integral(*design)) == (0.65, (1, 1, 8))
    assert integral(0.65, (1, 1, 8)) == pytest.approx(4.74, abs=0.01)  # Printed as 4.70.
    assert integral(0.8, 10 / 3) == pytest.approx(4.93, abs=0.01)


def test_imse_is_the_textbook_formula(model):
    for counts in np.random.default_rng(0).integers(0, 9, (5, 5)) / 2:
        value = imse(model, UNIT, ALL, counts, noise_variance=noise, nodes=NODES)
        assert value == pytest.approx(textbook(ALL, counts), rel=1e-9)
    assert imse(model, UNIT) == pytest.approx(textbook(OLD, np.array([6, 2, 2])), rel=1e-3)


def test_imse_follows_the_distribution(model):
    assert imse(model, [jk.space.Normal(0.7, 1e-4)]) == pytest.approx(
        model.predict([0.7]).variance[0], rel=1e-3
    )


@pytest.mark.parametrize("extra", [0, 1, 4, 13])
def test_the_exact_allocation_is_the_best_of_all(model, extra):
    made = np.array([6, 2, 2, 0, 0])
    choices = itertools.combinations_with_replacement(range(5), extra)
    best = min(textbook(ALL, made + np.bincount(np.array(c, int), minlength=5)) for c in choices)
    plan = allocate(model, UNIT, 10 + extra, NEW, noise_variance=noise, nodes=NODES)
    assert plan.imse == pytest.approx(best, rel=1e-9)
    np.testing.assert_array_equal(plan.counts - plan.extra, made)


def test_eq_29_and_its_limit(model):
    weights = covariance(NODES, ALL) @ np.linalg.inv(covariance(ALL, ALL))
    shares = np.sqrt(noise(ALL) * np.mean(weights**2, 0))
    options = {"noise_variance": noise, "nodes": NODES}
    plan = allocate(model, UNIT, 1000, NEW, exact=False, **options)
    assert np.abs(plan.counts - 1000 * shares / shares.sum()).max() < 1
    assert allocate(model, UNIT, 1000, NEW, **options).imse < plan.imse
    assert plan.to_frame()["count"].sum() == 1000
    assert "1000 replications" in str(plan)


@pytest.mark.parametrize("exact", [True, False])
def test_counts_add_up_and_respect_what_was_run(model, exact):
    rng = np.random.default_rng(1)
    for total in (16, 17, 23, 101, 10**6):
        variances = 10 ** rng.uniform(-8, 4, 5)
        plan = allocate(
            model, UNIT, total, NEW, exact=exact, minimum=2 + (total > 20), noise_variance=variances
        )
        assert plan.counts.sum() == total
        assert (plan.counts >= [6, 2, 2, 2, 2]).all()


def test_bad_input(model):
    with pytest.raises(ValueError, match="at least 10"):
        allocate(model, UNIT, 9)
    with pytest.raises(ValueError, match="repeats"):
        allocate(model, UNIT, 20, [0.4])
    with pytest.raises(ValueError, match="no noise"):
        allocate(model, UNIT, 20, noise_variance=0)
    with pytest.raises(ValueError, match="has 2 inputs"):
        imse(model, UNIT * 2)
    with pytest.raises(ValueError, match="none negative"):
        imse(model, UNIT, ALL, -1)
    with pytest.raises(ValueError, match="cannot estimate"):
        imse(model, UNIT, ALL, 0)


def with_trend(model, trend):
    noise_of_averages = noise(OLD) / model.data.counts
    return jk.fit(
        model.data, kernel=model.kernel, trend=trend, noise=noise_of_averages, capacity=20
    )


def test_eq_30_bounds_the_imse_if_the_mean_is_known(model):
    known, options = with_trend(model, 1.0), {"noise_variance": noise, "nodes": NODES}
    for counts in np.random.default_rng(0).integers(1, 30, (5, 5)):
        explained = (covariance(NODES, ALL) / 2) ** 2 * 2 / (2 + noise(ALL) / counts)
        bound = imse_bound(known, UNIT, ALL, counts, **options)
        assert bound == pytest.approx(2 * (1 - explained.max(axis=1).min()), rel=1e-9)
        assert imse(known, UNIT, ALL, counts, **options) < bound


def test_the_bound_allows_for_an_estimated_mean_and_is_reached_by_one_point(model):
    far = {"noise_variance": noise, "nodes": [0.9]}
    bound = imse_bound(model, UNIT, [0.1, 0.8], [3, 0], **far)
    assert bound == pytest.approx(imse(model, UNIT, [0.1], 3, **far), rel=1e-9)
    assert bound > model.process_variance  # Which eq. 30 never exceeds.
    assert imse(model, UNIT) < imse_bound(model, UNIT) < bound
    with pytest.raises(ValueError, match="a point with replications"):
        imse_bound(model, UNIT, ALL, 0)


@pytest.mark.slow
def test_the_bound_refuses_a_trend(model):
    with pytest.raises(ValueError, match="constant trend"):
        imse_bound(with_trend(model, "linear"), UNIT)
