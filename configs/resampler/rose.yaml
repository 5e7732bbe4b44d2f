# @package options
resampler: rose
