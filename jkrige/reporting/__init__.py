"""One page that says what the runs show, for a reader who has never heard of Kriging."""

from jkrige.reporting.page import Report, report

__all__ = ["Report", "report"]
