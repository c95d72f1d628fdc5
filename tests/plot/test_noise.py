import numpy as np
import pytest
from scipy import stats

import jkrige as jk


def test_normal_noise_follows_the_line_with_three_runs_and_any_variances():
    runs = np.arange(1, 301)[:, None] * np.random.default_rng(0).normal(size=(300, 3))
    ax = jk.plot.normality(jk.Replications(range(300), runs))
    scores = ax.lines[-1].get_ydata()
    assert len(scores) == 900
    assert stats.kstest(scores, "norm").pvalue > 0.05
    assert "300 points" in ax.get_title()


def test_the_plot_of_variances_shows_each_replicated_point():
    model = jk.regression.fit(jk.Replications(range(3), [[-1, 2, 5], [2], [4, 9, 2]]))
    ax = jk.plot.variances(model)
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[2, 3], [5, np.sqrt(13)]])
    assert f"{jk.regression.equal_variances(model).p_value:.3g}" in ax.get_title()
    with pytest.raises(ValueError, match="no point has any"):
        jk.plot.variances(jk.Replications(range(3), [1, 2, 3]))
