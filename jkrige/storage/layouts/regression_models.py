"""The layout of a regression metamodel."""

from jkrige.storage.layouts.data import output_names, replications
from jkrige.storage.layouts.rules import NUMBER, TEXT, Check, integer, listed, real


def regression(check: Check) -> None:
    """Its q coefficients are those of the basis's terms, and then those of the blocks."""
    replications(check)
    if "basis/function" not in check and "data/input_codings" not in check:
        check.lengths["variables"] = check.lengths["k"]
    check.require(
        {
            "basis/shift": real("* variables", finite=True),
            "basis/factor": real("* variables", finite=True),
            "basis/terms": listed(listed(integer(below="variables")), "terms"),
            "basis/term_names": listed(TEXT, "terms"),
            "block_names": listed(TEXT, "blocks"),
            "noise": TEXT,
        }
    )
    check.lengths["q"] = check.lengths["terms"] + check.lengths["blocks"]
    check.require(
        {
            "coefficients": real("* q", finite=True),
            "standard_errors": real("* q"),
            "coefficient_df": real("* q"),
            "r_squared": real("*"),
            "adjusted_r_squared": real("*"),
            "residual_std": real("*"),
            "coded/to_user_units": real("* q q"),
            "coded/design": real("* n q", finite=True),
            "coded/coefficients": real("* q", finite=True),
            "coded/influence": real("* q n"),
            "coded/covariance_root": real("* q sources"),
            "points/weights": real("* n"),
            "points/leverage": real("* n"),
            "points/residuals": real("* n"),
            "points/variance": real("* n"),
            "points/variance_df": real("* n"),
        }
    )
    check.allow({"df": NUMBER, "output_names": output_names, "basis/function": TEXT})
