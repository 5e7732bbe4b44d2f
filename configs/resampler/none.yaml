# @package options
resampler: none
