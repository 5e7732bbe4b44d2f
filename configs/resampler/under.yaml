# @package options
resampler: under
