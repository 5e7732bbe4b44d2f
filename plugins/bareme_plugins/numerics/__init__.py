"""Kernels that several method families share."""
