# @package _global_
candidates:
  reserve_chain_ladder: {name: chain_ladder}
