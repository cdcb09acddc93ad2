"""Another sampler's draws: arrays, ArviZ, Stan and R files, and random effects."""
