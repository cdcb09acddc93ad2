// The look of the PDF. This replaces the part of Quarto's template that styles a book.

#let accent = rgb("#0b62a4")
#let faint = luma(90)
#let rule = 0.5pt + luma(190)

#set document(title: [$title$], author: "$for(by-author)$$it.name.literal$$sep$, $endfor$")
#set page(margin: (x: 2.4cm, top: 2.5cm, bottom: 2.6cm))
#set text(size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true)
#show link: set text(fill: accent)
#show ref: set text(fill: accent)

// Chapters and parts. A part is named above the title of its first chapter.
#let next-part = state("next-part", none)
#let part(title) = {
  pagebreak(weak: true)
  next-part.update(title)
}
#set heading(numbering: "1.1")
#show heading: set par(justify: false)
#show heading: set text(hyphenate: false)
#show heading: set block(above: 1.7em, below: 0.9em)
#show heading.where(level: 1): set heading(supplement: [Chapter])
#show heading.where(level: 1): set text(size: 21pt)
#show heading.where(level: 1): it => {
  pagebreak(weak: true)
  counter(math.equation).update(0)
  for kind in ("quarto-float-fig", "quarto-float-tbl") { counter(figure.where(kind: kind)).update(0) }
  context block(height: 0.4cm, text(size: 12pt, fill: faint, smallcaps(next-part.get())))
  next-part.update(none)
  it
}
#let appendices(title, hide-parent: true, body) = {
  // Quarto starts them with a heading that would have a page to itself.
  show heading.where(numbering: none): none
  part(title)
  counter(heading).update(0)
  set heading(numbering: "A.1")
  show heading.where(level: 1): set heading(supplement: [Appendix])
  body
}

// Code. Lines of 100 characters fit unbroken, and a short block stays with its output.
#let Skylighting(fill: none, number: false, start: 1, lines) = block(
  fill: luma(245), width: 100%, inset: 7pt, radius: 2pt, breakable: lines.len() > 12,
  sticky: lines.len() <= 12,
  {
    set text(size: 9.15pt)
    set par(justify: false, leading: 0.55em)
    lines.join(linebreak())
  },
)
#let printed(output) = block(
  width: 100%, above: 0.6em, inset: 6pt, stroke: (left: 2pt + luma(210)),
  breakable: output.split("\n").len() > 12,
  {
    set text(size: 9pt)
    set par(justify: false, leading: 0.55em)
    raw(output)
  },
)
#let algorithm(body) = block(
  width: 100%, inset: 9pt, fill: luma(250), stroke: (y: 1pt), breakable: false, body,
)
#let notebook(body) = block(width: 100%, inset: 8pt, stroke: rule, radius: 2pt, text(size: 9.5pt, body))

// Figures and tables. A table moves whole to the next page unless it is very long.
#set figure(numbering: n => {
  let chapter = query(heading.where(level: 1).before(here())).last()
  if chapter.numbering == none [#n] else [#counter(heading).get().first().#n]
})
#show figure: set block(spacing: 1.4em)
#show figure.caption: it => block(width: 100%, sticky: it.position == top, align(left, text(size: 9.3pt, it)))
#show figure.where(kind: "quarto-float-tbl"): set block(breakable: true)
#show figure.where(kind: "quarto-float-tbl"): it => layout(room => {
  let long = measure(it, width: room.width).height > 11cm
  block(breakable: long, width: 100%, it)
})
#set table.cell(breakable: false)
#set table(inset: (x: 4pt, y: 3.5pt), stroke: none, fill: (_, row) => if calc.odd(row) { luma(246) })
#set table.hline(stroke: 0.5pt)
#show table.cell.where(y: 0): set text(weight: "bold")
#show table: set par(justify: false)
#show table: set text(size: 8.5pt, hyphenate: false)
#show table: it => block(stroke: (y: 0.7pt), it)

#page(numbering: none, {
  set par(justify: false)
  v(1fr)
  text(size: 27pt, weight: "bold", hyphenate: false)[$title$]
  parbreak()
  text(size: 15pt, fill: faint)[$subtitle$]
  v(1cm)
  text(size: 12pt)[$for(by-author)$$it.name.literal$$sep$, $endfor$]
$if(quick)$
  v(1cm)
  notebook[*Quick run.* These pages come from a few short simulations. Do not quote their numbers.]
$endif$
  v(2fr)
})
#{
  set text(size: 9.5pt)
  set par(leading: 0.55em)
  show outline.entry.where(level: 1): set block(above: 1em)
  show outline.entry.where(level: 1): set text(weight: "bold")
  outline(title: [Contents], depth: 2)
}
