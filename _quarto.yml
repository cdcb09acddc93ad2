# The parameters of the studies are in parameters.yml. docs/book.md explains the build.
project:
  type: book
  output-dir: _book
  resources: /theme/fonts
  pre-render: scripts/quarto_hook.py pre-render
  post-render: scripts/quarto_hook.py post-render

book:
  title: Robust standard errors for Bayesian posterior functionals
  subtitle: An independent reproduction of Luo and Ji (2026)
  author: The ijse developers
  chapters:
    - index.qmd
    - chapters/introduction.qmd
    - chapters/background.qmd
    - chapters/method.qmd
    - part: The paper's studies
      chapters:
        - chapters/mediation.qmd
        - chapters/anova.qmd
        - chapters/icc.qmd
        - chapters/r2.qmd
        - chapters/comparison.qmd
    - part: Beyond the paper
      chapters:
        - chapters/calibration.qmd
        - chapters/mixed.qmd
        - chapters/populations.qmd
        - chapters/real-data.qmd
    - part: The paper's open questions
      chapters:
        - chapters/other-models.qmd
        - chapters/missing.qmd
        - chapters/agreement.qmd
    - part: Your own study
      chapters:
        - chapters/your-data.qmd
        - chapters/your-study.qmd
    - chapters/discussion.qmd
    - chapters/references.qmd
    - chapters/colophon.qmd
  appendices:
    - docs/which-se.md
    - docs/own-data.md
    - docs/data-files.md
    - docs/own-model.md
    - docs/book.md
    - docs/large-studies.md
    - docs/api.md

lang: en-GB
bibliography: references.bib
filters: [scripts/quarto_edition.lua]

format:
  html:
    theme: [default, theme/quarto.scss]
    css: theme/book.css
    filters:
      - at: post-render
        path: scripts/tables.lua
      - at: post-render
        path: scripts/equations.lua
    # MathJax and KaTeX are loaded from the network.
    html-math-method: mathml
    tbl-colwidths: false
    notebook-links: false
    notebook-view: false
    grid:
      sidebar-width: 230px
      body-width: 900px
      margin-width: 190px
