# make pdf, or: quarto render --profile pdf --to typst. Needs Quarto 1.9 or later.
project:
  output-dir: _book-pdf

book:
  output-file: ijse

format:
  typst:
    papersize: a4
    # Pandoc's citations are author and year, as on the pages, and fill the References chapter.
    citeproc: true
    tbl-colwidths: false
    # Quarto loses the icons' font wherever TYPST_FONT_PATHS is set, as conda sets it.
    callout-icon: false
    template-partials: [theme/typst-show.typ]
