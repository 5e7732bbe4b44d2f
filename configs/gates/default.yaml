# Each gate keeps its own defaults: see `bareme plugins`.
{}
