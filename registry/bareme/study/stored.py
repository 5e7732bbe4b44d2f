"""A released path to `bareme.report.stored.StoredStudy`."""

from bareme.report.stored import StoredStudy

__all__ = ["StoredStudy"]
