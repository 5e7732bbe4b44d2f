# @package _global_
# bareme run experiment=bemtpl97 data.path=be_mtpl97/policies.parquet
defaults:
  - override /data: bemtpl97
