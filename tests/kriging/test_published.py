"""Values from DiceKriging, hetGP and the papers."""

import jax.numpy as jnp
import numpy as np
import pytest

import jkrige as jk
from jkrige.kernels import Gaussian, Matern52


def interaction(x):
    return jnp.array([1, x[0], x[1], x[0] * x[1]])


@pytest.mark.parametrize(
    ("trend", "lengthscale", "coefficients", "variance", "log_likelihood"),
    [
        ("constant", 0.8254355, [306.5783], 145556.6, -81.057643),
        (interaction, 0.7917705, [579.5111, -402.8916, -362.0008, 431.2314], 87350.78, -77.542533),
    ],
)
def test_dicekriging_on_branin(
    reference, trend, lengthscale, coefficients, variance, log_likelihood
):
    data = reference("dk_branin16.csv")
    X = np.column_stack([data["x1"], data["x2"]])
    for first in lengthscale, None:  # Held at its value, then estimated.
        model = jk.fit(X, data["y"], kernel=Matern52([first, 2.0]), trend=trend)
        rtol = 1e-6 if first else 1e-4
        np.testing.assert_allclose(model.lengthscale, [lengthscale, 2], rtol=rtol)
        np.testing.assert_allclose(model.trend_coefficients, coefficients, rtol=rtol)
        assert model.process_variance == pytest.approx(variance, rel=rtol)
        assert model.log_likelihood == pytest.approx(log_likelihood, abs=2e-6)


def test_dicekriging_with_known_noise(reference):
    train, expected = reference("dk_noisy_train.csv"), reference("dk_noisy_pred.csv")
    kernel = Gaussian(lengthscale=30**-0.5, variance=1.0)
    model = jk.fit(train["x"], train["y"], kernel=kernel, trend=0.0, noise=train["noise_var"])
    prediction = model.predict(expected["x"])
    np.testing.assert_allclose(prediction.mean, expected["mean"], atol=1e-9)
    np.testing.assert_allclose(prediction.std, expected["sd"], atol=1e-9)


def test_hetgp_with_one_nugget_on_mcycle(reference):
    data = reference("mcycle.csv")
    model = jk.fit(data["times"], data["accel"], kernel="gaussian", noise="nugget")
    assert 2 * model.lengthscale[0] ** 2 == pytest.approx(52.975174, rel=1e-4)
    assert model.trend_coefficients[0] == pytest.approx(-11.258033, rel=1e-4)
    assert model.process_variance == pytest.approx(1910.328, rel=1e-4)
    assert model.noise_variance([20.0])[0] == pytest.approx(0.2663133 * 1910.328, rel=1e-4)
    assert model.log_likelihood == pytest.approx(-620.97993, abs=1e-5)


@pytest.mark.slow
def test_mcycle_is_quiet_before_the_impact_and_noisy_after(reference):
    data = reference("mcycle.csv")
    model = jk.fit(data["times"], data["accel"], kernel="gaussian", noise="joint")
    assert model.noise_variance([4.0, 7.0, 10.0]).max() < 10
    assert model.noise_variance([20.0, 25.0, 30.0, 35.0]).min() > 400
    assert model.log_likelihood == pytest.approx(-573.54, abs=5)


@pytest.mark.parametrize("rho", [0.0, 0.7, -0.4])
def test_ankenman_two_points_eq_9_and_10(rho):
    beta, tau2, V, m, scale, y = 2.0, 3.0, 5.0, 4, 0.8, np.array([3.1, 1.7])
    r0, r12 = np.exp(-0.5 * (0.5 / scale) ** 2), np.exp(-0.5 / scale**2)
    noise = V / m * np.array([[1, rho], [rho, 1]])
    model = jk.fit([0, 1], y, kernel=Gaussian(scale, tau2), trend=beta, noise=noise)
    denominator = (1 + r12) * tau2 + (1 + rho) * V / m
    prediction = model.predict([0.5])
    assert prediction.mean[0] == pytest.approx(
        beta + 2 * tau2 * r0 / denominator * (y.mean() - beta)
    )
    assert prediction.variance[0] == pytest.approx(tau2 * (1 - 2 * tau2 * r0**2 / denominator))
