"""The example in docs/positive-definite.md against scikit-learn."""

import re
import types
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

PAGE = Path(__file__).parents[2] / "docs" / "positive-definite.md"


@pytest.fixture(scope="module")
def example():
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", PAGE.read_text(), re.M | re.S)[1], names)
    return types.SimpleNamespace(**names)


def reference(example, noise_factor=1.0, kept=slice(None), optimizer=None):
    variances = (noise_factor * example.noise * example.spread[kept]) ** 2
    model = GaussianProcessRegressor(RBF(example.length), alpha=variances, optimizer=optimizer)
    return model.fit(example.x[kept, None], example.y[kept])


def test_the_fit_maximises_the_likelihood(example):
    likelihood = reference(example).log_marginal_likelihood()
    assert -example.fit.fun - len(example.x) / 2 * np.log(2 * np.pi) == pytest.approx(likelihood)
    best = reference(example, optimizer="fmin_l_bfgs_b").kernel_.length_scale
    assert example.length == pytest.approx(best, rel=0.02)
    assert all(reference(example, f).log_marginal_likelihood() < likelihood for f in (0.97, 1.03))


def test_predictions(example):
    mean, deviation = reference(example).predict(example.new[:, None], return_std=True)
    np.testing.assert_allclose(example.mean, mean, atol=1e-6)
    np.testing.assert_allclose(example.variance, deviation**2, rtol=1e-4)


def test_the_samples_are_white_under_the_models_covariance(example):
    white = scipy.linalg.solve_triangular(reference(example).L_, example.samples, lower=True)
    assert scipy.stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    assert (white**2).mean(axis=1).max() < 1.6


@pytest.mark.parametrize("point", [0, 333])
def test_leaving_one_out(example, point):
    model = reference(example, kept=np.arange(len(example.x)) != point)
    (mean,), (deviation,) = model.predict([[example.x[point]]], return_std=True)
    variance = deviation**2 + (example.noise * example.spread[point]) ** 2
    assert example.left_out_errors[point] == pytest.approx(example.y[point] - mean, abs=1e-6)
    assert example.left_out_variances[point] == pytest.approx(variance, rel=1e-6)
