"""The compiled numerics of zoning. They import Numba, so the rest imports them late."""
