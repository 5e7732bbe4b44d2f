# @package options
resampler: stratified
