"""Runs from a CSV file, a workbook or a study's journal."""

from jkrige.reading.files import read

__all__ = ["read"]
