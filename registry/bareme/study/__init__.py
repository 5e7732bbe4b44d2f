"""From a configuration to runs: fits, sweeps and their order."""
