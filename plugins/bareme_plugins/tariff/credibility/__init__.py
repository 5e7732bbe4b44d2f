"""The tariff that believes each effect as far as it deserves.

`axes` cuts each factor into cells, and `shapes` says what its effects may look like. `fitting` passes over the rows,
under the `noise` that they have, and `cells` learns how much of each shape they bear out, within any `limits`. `pairs`
finds the tables of several factors. `rounding` gives the `relativities`, as they are saved and shown. `tariff` and
`revision` are the models.
"""
