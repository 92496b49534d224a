-- The last filter of both renderers: tables, boxes and pictures as each format needs them.
local stringify = pandoc.utils.stringify
local GUARD = "\u{fdd0}" -- hid shortcodes and fences in users' text from Quarto

local function unguarded(text) return (text:gsub(GUARD, "")) end

local function unguard(element)
  if not element.text:find(GUARD, 1, true) then return nil end
  element.text = unguarded(element.text)
  return element
end

local function alt_text(image)
  local alt = unguarded(image.attributes["fig-alt"] or image.attributes.alt or stringify(image.caption))
  image.attributes["fig-alt"], image.attributes.alt = nil, nil
  return alt
end

local function notice_kind(div)
  return div.classes:includes("notice") and div.classes[2]:match("notice%-(%l+)")
end

local function rows_of(tbl)
  local rows = pandoc.List(tbl.head.rows):clone()
  for _, body in ipairs(tbl.bodies) do rows:extend(body.body) end
  return rows
end

-- PDF: calls of the functions in report.typ.

local function typst(code) return pandoc.RawInline("typst", code) end

local function quoted(text)
  return '"' .. unguarded(text):gsub('[\\"]', "\\%0"):gsub("\n", "\\n") .. '"'
end

local function called(name, div)
  return pandoc.Blocks({ pandoc.RawBlock("typst", "#" .. name .. "[") }) .. div.content .. { pandoc.RawBlock("typst", "]") }
end

-- As a string, punctuation cannot be taken for Typst's markup. Citeproc has yet to read that of citations.
local words_for_pdf = {
  traverse = "topdown",
  Cite = function(cite) return cite:walk({ Str = unguard }), false end,
  Str = function(word)
    if word.text:find("%p") then return typst("#" .. quoted(word.text) .. ";") end
  end,
}

local for_pdf = {
  RawInline = unguard, -- all other text with a guard has punctuation, and goes through `quoted`
  RawBlock = unguard,
  Math = unguard,
  Code = function(code) return typst("#raw(" .. quoted(code.text) .. ");") end,
  CodeBlock = function(code)
    local language = code.classes:includes("python") and '"python"' or "none"
    return pandoc.RawBlock("typst", ("#raw(%s, block: true, lang: %s)"):format(quoted(code.text), language))
  end,
  Image = function(image)
    local width = image.attributes.width or "auto"
    return typst(("#picture(%s, %s, %s);"):format(quoted("/" .. image.src), width, quoted(alt_text(image))))
  end,
  Span = function(span)
    if span.classes:includes("caption-rest") then
      return pandoc.Inlines(typst("#caption-rest[")) .. span.content .. { typst("];") }
    end
  end,
  Div = function(div)
    if notice_kind(div) then return called("notice(" .. quoted(notice_kind(div)) .. ")", div) end
    if div.classes:includes("lead-in") then return called("block(sticky: true, width: 100%)", div) end
    if div.classes:includes("tall") then return called("tall", div) end
    if div.classes:includes("table-note") then return called("table-note", div) end
    if div.classes:includes("page-break") then return pandoc.RawBlock("typst", "#pagebreak(weak: true)") end
  end,
}

local function table_for_pdf(tbl, note)
  local sides = tbl.colspecs:map(function(column)
    return ({ AlignRight = "right", AlignCenter = "center" })[column[1]] or "left"
  end)
  -- Most cells are plain text. They are written as one piece of code, which no later pass need walk.
  local code, plain = pandoc.Inlines({}), { "#data-table((", table.concat(sides, ", "), ",),\n" }
  for _, row in ipairs(rows_of(tbl)) do
    table.insert(plain, "(")
    for _, cell in ipairs(row.cells) do
      local inlines = pandoc.utils.blocks_to_inlines(cell.contents)
      local text = quoted(stringify(inlines))
      table.insert(plain, "(" .. text .. ", [")
      if inlines:find_if(function(part) return part.t ~= "Str" and part.t ~= "Space" end) then
        code:insert(typst(table.concat(plain)))
        code:extend(inlines)
        plain = {}
      elseif #inlines > 0 then
        table.insert(plain, "#" .. text)
      end
      table.insert(plain, "]), ")
    end
    table.insert(plain, "),\n")
  end
  code:insert(typst(table.concat(plain)))
  if note then code = code .. { typst("note: [") } .. note.content .. { typst("]") } end
  code:insert(typst(")"))
  return pandoc.Plain(code)
end

-- Each table takes the first paragraph of the note that follows it.
local function tables_for_pdf(blocks)
  for index, block in ipairs(blocks) do
    if block.t == "Table" then
      local after = blocks[index + 1]
      local noted = after and after.t == "Div" and after.classes:includes("table-note") and #after.content > 0
      local first = noted and after.content[1].t == "Para" and after.content:remove(1)
      if first then blocks[index + 1] = #after.content > 0 and after or pandoc.RawBlock("typst", "") end
      blocks[index] = table_for_pdf(block, first)
    end
  end
  return blocks
end

local function floats(block) return block.t == "Div" and block.classes:includes("tall") end
local function follows_on(block) return block and block.t ~= "Header" and not floats(block) end

-- A short paragraph, and a short box, stay on the page of the list, box, table or figure that they lead to.
-- So does one line before a subheading, and the short paragraph that opens a section.
local function with_lead_ins(blocks)
  local room = 0 -- the letters that may still be tied to what follows
  for index = #blocks, 1, -1 do
    local block = blocks[index]
    local box = block.t == "Div" and notice_kind(block)
    local letters = (block.t == "Para" or box) and #stringify(block) or 0
    local opens = index > 1 and blocks[index - 1].t == "Header" and follows_on(blocks[index + 1])
    if letters > 0 and letters < (opens and math.max(room, 250) or room) then
      blocks[index] = pandoc.Div(block, { class = "lead-in" })
      room = box and room - letters - 100 or 0
    elseif block.t == "Header" then
      room = block.level > 1 and 100 or 0
    elseif letters > 0 and not box or floats(block) then
      room = 0
    else
      room = 400
    end
  end
  return blocks
end

local function document_for_pdf(document)
  document.blocks = with_lead_ins(document.blocks):walk(for_pdf):walk(words_for_pdf)
  document.meta.report = pandoc.Pandoc({}, { report = document.meta.report }):walk(words_for_pdf).meta.report
  return document
end

-- HTML

local for_html = {
  CodeBlock = function(code) -- Pandoc would load every language that it knows, in search of this one
    code.classes = code.classes:filter(function(class) return class ~= "text" end)
    return code
  end,
  Image = function(image)
    image.caption = { pandoc.Str(alt_text(image)) }
    return image
  end,
  Table = function(tbl)
    tbl.colspecs = tbl.colspecs:map(function(column) return { column[1] } end)
    for _, body in ipairs(tbl.bodies) do
      for _, row in ipairs(body.body) do -- one with only its first cell is a heading, and takes the whole width
        local first = row.cells[1]
        if #row.cells:filter(function(cell) return #cell.contents > 0 end) == 1 and #first.contents > 0 then
          first.col_span = #row.cells
          row.cells = { first }
        end
      end
    end
    return pandoc.Div(tbl, { class = "scrolls" })
  end,
}

-- Word: the styles are those of tbkit's reference document.

local function styled(style, blocks) return pandoc.Div(blocks, { ["custom-style"] = style }) end

local function as_paragraphs(blocks)
  return pandoc.Blocks(blocks):walk({ Plain = function(plain) return pandoc.Para(plain.content) end })
end

local function openxml(code) return pandoc.RawBlock("openxml", code) end
local NEW_PAGE = openxml('<w:p><w:r><w:br w:type="page"/></w:r></w:p>')

local function bitmap(source)
  local file = io.open(source .. ".png")
  if not file then return source end
  file:close()
  return source .. ".png"
end

-- Each column gets room for its longest word, and a share of the rest by the length of its text.
local function table_for_word(tbl)
  local needs, total = {}, 0
  for index, row in ipairs(rows_of(tbl)) do
    for column, cell in ipairs(row.cells) do
      local text, longest = stringify(cell.contents), 0
      for word in text:gmatch("%S+") do longest = math.max(longest, math.min(utf8.len(word), 30)) end
      local body = index > #tbl.head.rows and math.min(utf8.len(text), 22 + utf8.len(text) / 6) or 0
      needs[column] = math.max(needs[column] or 0, longest * 1.15 + 2, body + 2)
      cell.contents = { styled("Table Text", #cell.contents > 0 and as_paragraphs(cell.contents) or pandoc.Para("\u{a0}")) }
    end
  end
  for _, need in ipairs(needs) do total = total + need end
  tbl.colspecs = tbl.colspecs:map(function(column, index) return { column[1], needs[index] / total } end)
  return tbl
end

local function float_for_word(div, kind)
  local caption = div.content:remove(kind == "tbl" and 1 or #div.content)
  caption = pandoc.utils.blocks_to_inlines({ caption }):filter(function(part) return part.t ~= "RawInline" end)
  if kind == "tbl" then
    div.content:insert(1, styled("Table Caption", pandoc.Para(caption)))
  else
    div.content = { styled("Figure", as_paragraphs(div.content)), styled("Image Caption", pandoc.Para(caption)) }
  end
  return div
end

local for_word = {
  Image = function(image)
    image.caption, image.src = { pandoc.Str(alt_text(image)) }, bitmap(image.src)
    return image
  end,
  Table = function(tbl)
    local rows = rows_of(tbl)
    local only = #rows == 1 and #rows[1].cells == 1 and rows[1].cells[1].contents
    -- Quarto puts each float in a table of one cell, where a header row would not repeat.
    if only and #only == 1 and only[1].t == "Div" then return only end
    return table_for_word(tbl)
  end,
  Div = function(div)
    local kind = div.identifier:match("^(%l+)%-")
    if kind == "tbl" or kind == "fig" then return float_for_word(div, kind) end
    if notice_kind(div) then return styled("Notice", as_paragraphs(div.content)) end
    if div.classes:includes("table-note") then return styled("Table Note", div.content) end
    if div.classes:includes("page-break") then return NEW_PAGE end
  end,
}

-- The title block, then a table of contents that Word can update.
local function front_for_word(document)
  local report, front = document.meta.report, pandoc.Blocks({})
  if report.logo then
    front:insert(pandoc.Para(pandoc.Image("Logo", bitmap(stringify(report.logo)), "", { height = "0.6in" })))
  end
  for _, fact in ipairs(report.facts) do
    front:insert(styled("Compact", pandoc.Para({ pandoc.Strong(fact.name .. { ":" }), " ", table.unpack(fact.value) })))
  end
  for _, alert in ipairs(report.alerts) do front:insert(styled("Notice", pandoc.Para(alert))) end
  local function field(kind, code)
    return pandoc.RawInline("openxml", '<w:r><w:fldChar w:fldCharType="' .. kind .. '"/></w:r>' .. (code or ""))
  end
  local entries = pandoc.List()
  for _, block in ipairs(document.blocks) do
    if block.t == "Header" and block.level == 1 then
      entries:insert(pandoc.Inlines({ pandoc.Link(block.content, "#" .. block.identifier) }))
    end
  end
  if #entries > 0 then
    entries[1]:insert(1, field("separate"))
    entries[1]:insert(1, field("begin", '<w:r><w:instrText>TOC \\o "1-2" \\h \\z \\u</w:instrText></w:r>'))
    entries[#entries]:insert(field("end"))
    front:extend({ styled("TOC Heading", pandoc.Para("Contents")), styled("Compact", entries:map(function(entry) return pandoc.Para(entry) end)) })
  end
  document.meta.title = report.title
  document.blocks = front .. { NEW_PAGE } .. document.blocks
  return document
end

local function settings(meta)
  if not meta.report then return nil end
  meta.pagetitle = stringify(meta.report.title)
  meta.accent = stringify(meta.report.accent):sub(2)
  if FORMAT == "typst" then
    meta.paper = pandoc.Inlines(typst(quoted(stringify(meta.report.paper))))
    meta["logo-file"] = meta.report.logo and pandoc.Inlines(typst(quoted("/" .. stringify(meta.report.logo))))
  end
  return meta
end

if FORMAT == "typst" then return { { Meta = settings }, { Blocks = tables_for_pdf }, { Pandoc = document_for_pdf } } end
local plain = { Str = unguard, Code = unguard, CodeBlock = unguard, RawInline = unguard, RawBlock = unguard, Math = unguard }
if FORMAT == "docx" then return { plain, { Meta = settings }, for_word, { Pandoc = front_for_word } } end
return { plain, { Meta = settings }, for_html }
