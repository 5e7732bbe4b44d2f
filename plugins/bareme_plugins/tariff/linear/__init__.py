"""Models with a linear predictor: the GLM and its toolbox, the GAM, and GEE."""
