# @package options
resampler: over
