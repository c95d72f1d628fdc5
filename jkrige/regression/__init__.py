"""Linear regression metamodels: low-order polynomials, or any basis (Kleijnen 2017, §2 and §3)."""

from jkrige.metamodel.noise import NormalityTest, equal_variances, normality
from jkrige.regression.basis import Polynomial
from jkrige.regression.fitting import fit
from jkrige.regression.goodness import FitBootstrap, NullDistribution, bootstrap_fit
from jkrige.regression.inference import FTest, LeaveOneOut
from jkrige.regression.model import Regression
from jkrige.regression.selection import eliminate, stepwise
from jkrige.regression.transformed import LogLog, Ranked, log_log, ranked

__all__ = [
    "FTest",
    "FitBootstrap",
    "LeaveOneOut",
    "LogLog",
    "NormalityTest",
    "NullDistribution",
    "Polynomial",
    "Ranked",
    "Regression",
    "bootstrap_fit",
    "eliminate",
    "equal_variances",
    "fit",
    "log_log",
    "normality",
    "ranked",
    "stepwise",
]
