# @package options
resampler: both
