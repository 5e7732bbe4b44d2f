# @package options
resampler: random
