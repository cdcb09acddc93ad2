# quarto render --profile quick. The smaller parameters are under `quick` in parameters.yml.
project:
  output-dir: _book-quick

book:
  body-header: |
    ::: {.quick-run}
    **Quick run.** These pages come from a few short simulations and only show that the book builds.
    Do not quote their numbers: `make book` runs the studies at full size.
    :::
