"""The GLM engine: `terms` turns rows into blocks, `design` lays them out, and `irls` fits a family on them.

`terms`, `families` and `likelihood` need no Numba, so a fitted model loads and scores without it.
"""
