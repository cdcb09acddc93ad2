"""Our models and samplers, shared by the simulation studies and the own-data functions."""
