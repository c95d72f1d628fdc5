"""Sequential studies: the ask/tell loop, design criteria, allocation of replications, screening."""

# A study is built up in five classes, each of which extends the one before:
#   History     the runs and their results, and views of them
#   Ledger      changes to them, as events that go through the journal
#   Experiment  metamodels of the results
#   Penalized   results that stand for failures
#   Study       asks a Strategy for runs, and has a Driver make them

from jkrige.sequential.allocation import Allocation, allocate, imse, imse_bound
from jkrige.sequential.antithetic import Antithetic
from jkrige.sequential.command import Command
from jkrige.sequential.criteria import (
    IMSE,
    BootstrapVariance,
    JackknifeVariance,
    ReplicateOrExplore,
    TwoStage,
    Variance,
)
from jkrige.sequential.excursion import Excursion
from jkrige.sequential.exploration import Accuracy, explore
from jkrige.sequential.history import Failure, Points, Run
from jkrige.sequential.one_shot import run_design
from jkrige.sequential.replication import (
    Precision,
    replications_for_equal_variance,
    replications_for_precision,
)
from jkrige.sequential.screening import Bifurcation, Morris, Screening, screen
from jkrige.sequential.strategy import Best, Proposal, Strategy
from jkrige.sequential.study import Study
from jkrige.sequential.threshold import Threshold

__all__ = [
    "IMSE",
    "Accuracy",
    "Allocation",
    "Antithetic",
    "Best",
    "Bifurcation",
    "BootstrapVariance",
    "Command",
    "Excursion",
    "Failure",
    "JackknifeVariance",
    "Morris",
    "Points",
    "Precision",
    "Proposal",
    "ReplicateOrExplore",
    "Run",
    "Screening",
    "Strategy",
    "Study",
    "Threshold",
    "TwoStage",
    "Variance",
    "allocate",
    "explore",
    "imse",
    "imse_bound",
    "replications_for_equal_variance",
    "replications_for_precision",
    "run_design",
    "screen",
]
