# @package options
resampler: smote
