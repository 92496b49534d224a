// The look of the PDF. Its fonts come with Typst, and cover Latin, Greek and Cyrillic.
// The accent is kept in a style. As a state it would be unknown in the first pass, and every table be laid out again.
#let accent() = stroke(table.hline.stroke).paint
#let grey = luma(90)
#let small = 9pt // the least that FDA's PDF specification allows
#let text-width = 17cm
#let horizontalrule = line(length: 100%, stroke: 0.5pt + grey)
#let divider() = horizontalrule

// Charts are laid out for Arial at 11 pixels, which is 8.25 points. They are set in the text's font, which every
// machine has, and which at 9 points takes about the same room. A margin on each side holds a line that takes more.
#let chart-font = "font-family=\"Liberation Sans, Arial, sans-serif\""
#let chart(drawing, alt) = {
  let frame = drawing.match(regex("width=\"(\\S+)\" height=\"(\\S+)\" viewBox=\"[^\"]*\""))
  let (across, down) = (float(frame.captures.first()) + 20, float(frame.captures.last()))
  let wider = ("width=\"", across, "\" height=\"", down, "\" viewBox=\"-10 0 ", across, " ", down, "\"").map(str).join()
  let drawing = drawing.replace(frame.text, wider, count: 1)
  let (width, height) = (across * 0.75pt, down * 0.75pt)
  let scale = calc.min(1, text-width / width, 21cm / height)
  let growth = calc.min(small / 8.25pt / scale, 1.2) * 1.001
  let type = regex(chart-font + " font-size=\"([\\d.]+)px\"")
  let grown(found) = "font-family=\"Libertinus Serif\" font-size=\"" + str(float(found.captures.first()) * growth) + "px\""
  image(bytes(drawing.replace(type, grown)), format: "svg", width: width * scale, alt: alt)
}

#let picture(path, width, alt) = box(image(path, width: width, alt: alt))

// A show rule, since Quarto writes its own call of `image`.
#let as-chart(it) = {
  let path = if type(it.source) == str { it.source.find(regex("\\.tbkit/build/.*\\.svg$")) }
  let drawing = if path != none { read("/" + path, encoding: none) } else { bytes("") }
  let vega = drawing.len() > 200 and array(drawing.slice(0, 200)).map(str.from-unicode).join().contains("class=\"marks\"")
  if vega and chart-font in str(drawing) { chart(str(drawing), it.alt) } else { it }
}

// A tall figure goes to the first page that has room for it, while the text runs on. It takes the foot, unless the head
// is nearer to its own section. No page break depends on that choice, so the layout settles.
#let tall(body) = context {
  let next = query(selector(figure).after(here())).at(0, default: none)
  let page = if next == none { here() } else { next.location() }.page()
  let highest(found) = calc.min(9, ..query(found).filter(it => it.location().page() == page).map(it => it.level))
  let headings = heading.where(outlined: true)
  let cut-off = highest(headings.after(here())) < highest(headings.before(here()))
  // At the head it would part a table that ends on this page.
  let earlier = query(figure.where(kind: "quarto-float-tbl")).filter(it => it.location().page() < page)
  let end = if earlier == () { () } else { query(selector(<table-end>).after(earlier.last().location())) }
  let on-page(found) = found != () and found.first().location().page() == page
  let parts = on-page(end) and not on-page(query(<sec-references>))
  place(center + if not parts and (page > here().page() or cut-off) { top } else { bottom }, float: true, clearance: 1.3em, body)
}

// A bookmark for a table or figure, under that of its section. Typst makes them only for headings.
#let bookmark(float) = context {
  let parts = float.caption.body.at("children", default: (float.caption.body,))
  let number = numbering(float.numbering, ..float.counter.at(float.location()))
  show heading: none
  heading(level: 7, numbering: none, outlined: false, bookmarked: true, {
    [#float.supplement #number:]
    if parts.at(0, default: none) != [ ] [ ]
    let rest = parts.position(part => part.func() == highlight) // after the first sentence and a space
    parts.slice(0, if rest != none { rest - 1 }).join()
  })
}

#let notice(kind, body) = context {
  let colour = (warning: rgb("b45309"), important: rgb("b91c1c")).at(kind, default: accent())
  set text(size: 9.5pt)
  set par(spacing: 0.8em, justify: false)
  layout(area => block(
    width: 100%,
    inset: (x: 9pt, y: 7pt),
    fill: colour.lighten(95%),
    stroke: (left: 2pt + colour),
    breakable: measure(body, width: area.width).height > 5cm,
    body,
  ))
}

// The lists of tables and figures give only a caption's first sentence.
#let caption-rest(body) = [#highlight(fill: none, body)<caption-rest>]

#let table-note(body) = block(above: 5pt, width: 100%, align(left, text(size: small, body)))

// Tables take the width of the text. Words wrap first, then the type gets smaller, and a table that is still
// too wide is printed in parts that repeat its first column.
#let gap = 4pt
#let sizes = (9.5pt, small)

// At the largest size: the width that a column cannot do without, would like, and can use.
#let column-needs(side, cells) = {
  let width(parts) = measure(text(size: sizes.first(), stack(..parts))).width + 2 * gap + 1pt
  let words(cell) = cell.first().split(" ").dedup()
  let (head, ..body) = cells
  let longest = body.map(words).flatten().dedup().sorted(key: word => -word.len())
  let least = calc.min(width(words(head).map(strong) + longest.slice(0, calc.min(4, longest.len()))), 110pt)
  let by-length = body.sorted(key: cell => cell.first().len())
  let fullest = by-length.rev().dedup(key: cell => cell.first())
  let unwrapped = calc.max(least, width(fullest.slice(0, calc.min(4, fullest.len())).map(cell => cell.last())))
  // A few long cells may wrap, so that they take no room from a column that is long throughout.
  let usual = if side != left or body == () { unwrapped } else {
    calc.max(least, width((by-length.at(int(0.8 * body.len())).last(),)))
  }
  (
    least: least,
    liked: calc.min(usual, calc.max(least, if side == left { 85pt } else { 125pt })),
    usual: usual,
    body: unwrapped,
    most: calc.max(unwrapped, width((strong(head.last()),))),
  )
}

// Widths that add up to `room`, from the first two of the columns' needs between which it lies.
#let share(needs, room) = {
  let below = needs.map(need => 0pt)
  for key in ("least", "liked", "usual", "body", "most") {
    let above = needs.map(need => need.at(key))
    if above.sum() > room {
      let part = (room - below.sum()) / (above.sum() - below.sum())
      return below.zip(above).map(((low, high)) => low + (high - low) * part)
    }
    below = above
  }
  below.map(width => width + (room - below.sum()) / needs.len())
}

// A row with only its first cell is a heading over the rows below, and takes the whole width.
#let is-heading(row) = row.len() > 1 and row.first().first() != "" and row.slice(1).all(cell => cell.first() == "")

#let table-part(sides, rows, needs, room, note) = {
  let fits(size) = needs.map(need => need.liked).sum() * (size / sizes.first()) <= room
  let size = sizes.find(fits)
  if size == none { size = sizes.last() }
  let rule = 0.7pt + accent()
  set text(size: size, number-width: "tabular", hyphenate: false)
  set par(justify: false, leading: 0.45em)
  let plain(row) = not is-heading(row) and row.all(cell => cell.first().len() <= 600)
  // A cell in a further column, of no width, spans the last row and the note, so that no page break parts them.
  let tied = note != none and rows.len() > 3 and plain(rows.last())
  // Another spans the first three rows.
  let first = if tied and rows.len() > 5 and rows.slice(1, 4).all(plain) { 3 } else { 1 }
  let span(y) = if y == rows.len() - 1 { 2 } else if y == 1 { first } else { 1 }
  let tie(y) = if tied and (y <= 1 or y > first) {
    (table.cell(inset: 0pt, ..if span(y) > 1 { (rowspan: span(y), breakable: false) })[],)
  } else { () }
  rows.last().last().last() += [#metadata(none)<table-end>]
  table(
    columns: share(needs, room * (sizes.first() / size)).map(width => width / 1pt * 1fr) + if tied { (0pt,) },
    align: (x, y) => sides.at(x, default: left) + if y == 0 { bottom } else { top },
    inset: (x: gap * (size / sizes.first()), y: 3.6pt),
    stroke: (x, y) => if y > 1 { (top: 0.3pt + luma(215)) },
    table.header(table.hline(stroke: rule), ..rows.first().map(cell => strong(cell.last())), ..tie(0), table.hline(stroke: rule)),
    ..rows.enumerate().slice(1).map(((y, row)) => if is-heading(row) {
      table.header(level: 2, repeat: false, table.cell(colspan: row.len(), row.first().last()), ..tie(y))
    } else {
      row.map(cell => table.cell(breakable: cell.first().len() > 600, cell.last())) + tie(y)
    }).flatten(),
    table.hline(stroke: rule),
    ..if note != none {
      (table.cell(colspan: sides.len(), align: left, inset: (x: 0pt, top: 5pt), stroke: (top: rule), table-note(note)),)
    },
  )
}

// Each row is an array of cells, and each cell its plain text and its content. The first row is the header.
#let fitted-table(sides, rows, note) = layout(area => {
  let sized = (rows.first(), ..rows.slice(1).filter(row => not is-heading(row)))
  let needs = sides.enumerate().map(((column, side)) => column-needs(side, sized.map(row => row.at(column))))
  let room = area.width * (sizes.first() / sizes.last())
  let parts = (range(sides.len()),)
  if needs.map(need => need.least).sum() > room {
    parts = ((0,),)
    for column in range(1, sides.len()) {
      if (parts.last() + (column,)).map(index => needs.at(index).liked).sum() > room { parts.push((0,)) }
      parts.last().push(column)
    }
  }
  for (index, part) in parts.enumerate() {
    let pick(items) = part.map(column => items.at(column))
    if index > 0 { block(sticky: true, below: 4pt, width: 100%, align(left, text(size: small, emph[Continued: further columns]))) }
    table-part(pick(sides), rows.map(pick), pick(needs), area.width, if index == parts.len() - 1 { note })
  }
})

#let data-table(sides, note: none, ..rows) = {
  let fitted = fitted-table(sides, rows.pos(), note)
  let letters = rows.pos().map(row => row.map(cell => cell.first().len()).sum()).sum()
  if rows.pos().len() > 12 or letters > 3000 [#fitted<long-table>]
  else if rows.pos().len() <= 8 and letters <= 600 [#fitted<short-table>]
  else { fitted }
}

// Whether a table is over 8 cm high. To measure one is to lay it out twice, so its rows and letters answer where they can.
#let holds(part, mark) = type(part) == content and {
  part.at("label", default: none) == mark or part.fields().values().flatten().any(inner => holds(inner, mark))
}
#let is-long(body, width) = (
  holds(body, <long-table>) or not holds(body, <short-table>) and measure(body, width: width).height > 8cm
)

#let title-page(title, facts, alerts, logo, colour) = {
  if logo != none { image(logo, width: 7cm, height: 1.8cm, fit: "contain", alt: "Logo") }
  v(3cm)
  block(below: 14pt, text(size: 24pt, weight: "bold", fill: colour, par(justify: false, leading: 0.5em, title)))
  line(length: 100%, stroke: 1.2pt + colour)
  v(6pt)
  grid(
    columns: (3.2cm, 1fr),
    row-gutter: 10pt,
    ..facts.map(((name, value)) => (text(fill: grey, name), value)).flatten(),
  )
  v(1cm)
  for alert in alerts { notice("warning", alert) }
}

#let contents() = context {
  show heading: set heading(bookmarked: true)
  show outline.entry: set text(size: 10pt)
  show <caption-rest>: none
  {
    show outline.entry.where(level: 1): set block(above: 0.9em)
    show outline.entry.where(level: 1): set text(weight: "bold")
    outline(title: [Contents], depth: 2)
  }
  // The weak space removes the one that Quarto puts before a caption.
  show outline.entry: entry => link(
    entry.element.location(),
    text(fill: black, entry.indented(entry.prefix(), h(0pt, weak: true) + entry.inner())),
  )
  for (title, kind) in (([List of tables], "quarto-float-tbl"), ([List of figures], "quarto-float-fig")) {
    if query(figure.where(kind: kind)).len() > 0 { outline(title: title, target: figure.where(kind: kind)) }
  }
}

#let report(
  title: [], short-title: [], facts: (), running: [], alerts: (), colour: black, paper: "a4", logo: none, body,
) = {
  set document(title: title, date: datetime.today()) // with no time, so that a rebuild gives the same bytes
  set text(font: "Libertinus Serif", size: 11pt, lang: "en", region: "gb", hyphenate: false)
  set par(leading: 0.58em, spacing: 0.95em)
  // The text is as wide on both papers, and all print lies at least 1.4 cm from an edge.
  set page(
    paper: if paper == "letter" { "us-letter" } else { "a4" },
    margin: (x: (if paper == "letter" { 8.5in } else { 21cm } - text-width) / 2, top: 2.5cm, bottom: 2.3cm),
    header-ascent: 0.5cm,
    footer-descent: 0.5cm,
    header: context if here().page() > 1 {
      set text(size: small, fill: grey)
      set par(leading: 0.35em)
      let right-width = calc.min(measure(running).width, 7cm)
      grid(
        columns: (1fr, right-width),
        align: (left + bottom, right + bottom),
        column-gutter: 1em,
        inset: (bottom: 4pt),
        stroke: none,
        short-title, running,
        grid.hline(stroke: 0.4pt + grey),
      )
    },
    footer: context align(right, text(size: small, fill: grey)[Page #here().page() of #counter(page).final().first()]),
  )
  set heading(numbering: "1.1")
  show heading: set text(fill: colour, size: 11pt)
  show heading: set block(above: 1.4em, below: 0.8em)
  show heading.where(level: 1): set text(size: 16pt)
  show heading.where(level: 2): set text(size: 12.5pt)
  show <sec-references>: it => place.flush() + it // no figure floats out of the body
  show image: as-chart
  show link: set text(fill: colour)
  show ref: set text(fill: colour)
  show raw: set text(size: small)
  set super(size: small)
  set sub(size: small)
  show raw.where(block: false): code => if code.text.len() < 30 { box(code) } else { code }
  // A line that wraps goes on further in than it began, so that it is not taken for a new line.
  show raw.where(block: true): code => block(width: 100%, fill: luma(246), inset: 7pt, {
    set par(spacing: 0.55em, leading: 0.55em)
    for row in code.lines {
      let indent = row.text.len() - row.text.trim(" ", at: start).len()
      par(hanging-indent: calc.min(indent + 6, 40) * 0.602em, if row.text == "" [~] else { row.body })
    }
  })
  // Subscripts, limits and the parts of a fraction would be 70% of the text's size, or less.
  let readable(part) = math.script(text(size: small / 0.7, part), cramped: false)
  show math.attach: it => if it.has("label") { it } else {
    let (base, ..scripts) = it.fields()
    [#math.attach(base, ..scripts.pairs().map(((place, part)) => (place, if part != none { readable(part) })).to-dict())<readable>]
  }
  show math.equation.where(block: false): it => {
    show math.frac: fraction => math.display(text(size: small, fraction))
    it
  }
  show "n/N": box
  // A very long word, such as a hash or a file's name, may break anywhere.
  show regex("[^\\s\u{200b}-]{22,}"): word => word.text.clusters().chunks(4).map(part => box(part.join())).join()

  show figure: set block(breakable: true)
  show figure.caption: caption => block(width: 100%, sticky: caption.position == top, align(left, text(size: 9.5pt)[
    #strong[#caption.supplement~#context caption.counter.display(caption.numbering):] #caption.body
  ]))
  // A float stays on one page, unless it is a table so long that a large gap would come before it.
  show figure: float => block(above: 1.3em, below: 1.3em, layout(area => block(
    width: 100%,
    breakable: float.kind == "quarto-float-tbl" and is-long(float.body, area.width),
    if float.caption != none and float.numbering != none { place(bookmark(float)) } + float,
  )))
  show <refs>: set par(hanging-indent: 1.5em)
  show <refs>: set text(size: 10pt)

  set table.hline(stroke: colour)
  title-page(title, facts, alerts, logo, colour)
  pagebreak()
  contents()
  pagebreak()
  body
}
