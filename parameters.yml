# Change a parameter of the book here, then run `make book` or `quarto render` again.
# Anything not set keeps the default in the `parameters` cell of its notebook, which lists every
# name and, for the four studies, holds the paper's values.

# For every notebook that has a parameter of that name.
all:
  # The paper's process, and a control for which the model is true (ANOVA, ICC and R²).
  dgps: [misspecified, normal]
  # seed: 1
  # replications: 1000
  # jobs: 4

# For one notebook. These win over `all`.
overview:
mediation:
  # sizes: [100, 200, 2000]
anova:
multilevel: # icc and r2, which report the same fits
calibration:
  # Less than the notebook's own defaults, to keep the build short.
  replications: 400
  many_clusters: [4000]
designs:
  replications: 60 # the same
mixed:
  data_sets: 2
populations:
real-data:
quantile-regression:
quantile-coverage:
  replications: 160 # less than the notebook's own, as for the next three
probabilities:
  replications: 200
posterior-quantiles:
  replications: 200
missing:
  replications: 90
agreement:
your-data:
examples:
your-study:
comparison:

# The same sections again, laid over the above by `make quick` and `quarto render --profile quick`.
quick:
  all:
    replications: 20
    n_draws: 500
    burn_in: 100
    n_boot: 20
    boot_draws: 200
    boot_burn_in: 50
  mixed:
    n_draws: 1000
    replications: 10
  calibration:
    replications: 10
    slow_replications: 4
    chains: 10
    many_rows: 500
    many_clusters: [400, 500]
    unequal_clusters: 100
  designs:
    replications: 10
    design_names: [10 pairs, 3 of 20 clusters treated, "Counts, skewed predictor"]
  populations:
    replications: 10
  quantile-coverage:
    replications: 10
  posterior-quantiles:
    replications: 10
  missing:
    replications: 4
    imputations: 2
    huge_size: 20000
    reliabilities: [0.7]
  agreement:
    formula_replications: 5
    sizes: [200, 400]
