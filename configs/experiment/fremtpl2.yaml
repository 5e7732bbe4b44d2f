# @package _global_
# bareme run experiment=fremtpl2 data.path=fre_mtpl2/freq.parquet
# The claims are read from sev.parquet beside it, unless data.claims_path says otherwise.
defaults:
  - override /data: fremtpl2
