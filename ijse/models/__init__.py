"""The paper's three models, shared by the simulation studies and the own-data functions."""
