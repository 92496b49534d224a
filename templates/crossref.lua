-- The embedded renderer's stand-in for Quarto's own filters. It numbers sections, tables and figures,
-- resolves references to them, and leaves the same markup that Quarto does, for report.lua to finish.
local NOUNS = { sec = "Section", tbl = "Table", fig = "Figure" }
local NBSP = "\u{a0}"
local numbers, counts, sections = {}, { tbl = 0, fig = 0 }, {}

local function typst(code) return pandoc.RawInline("typst", code) end
local function html(code) return pandoc.RawBlock("html", code) end

local function number_heading(heading)
  if heading.classes:includes("unnumbered") then return nil end
  for level = 1, heading.level - 1 do sections[level] = sections[level] or 0 end
  sections[heading.level] = (sections[heading.level] or 0) + 1
  sections = { table.unpack(sections, 1, heading.level) }
  local number = table.concat(sections, ".")
  numbers[heading.identifier] = number
  if FORMAT == "html" then
    heading.content = pandoc.Inlines({ pandoc.Span(number, { class = "header-section-number" }), " " }) .. heading.content
  elseif FORMAT == "docx" then
    heading.content = pandoc.Inlines({ number .. ".", " " }) .. heading.content
  end
  return heading
end

-- A div whose label starts with tbl- or fig-, and whose last paragraph is its caption.
local function number_float(div)
  local kind = div.identifier:match("^(%l+)%-")
  if not counts[kind] then return nil end
  counts[kind] = counts[kind] + 1
  numbers[div.identifier] = tostring(counts[kind])
  local caption, above = div.content:remove().content, kind == "tbl"
  if FORMAT == "typst" then
    local open = ('], kind: "quarto-float-%s", supplement: "%s", caption: figure.caption(position: %s)[')
      :format(kind, NOUNS[kind], above and "top" or "bottom")
    local close = pandoc.Inlines({ typst(open) }) .. caption .. { typst("])<" .. div.identifier .. ">") }
    return pandoc.Blocks({ pandoc.Plain(typst("#figure([")) }) .. div.content .. { pandoc.Plain(close) }
  end
  caption = pandoc.Inlines({ NOUNS[kind] .. NBSP .. counts[kind] .. ":", pandoc.Space() }) .. caption
  if FORMAT == "html" then
    caption = pandoc.Blocks({ html("<figcaption>"), pandoc.Plain(caption), html("</figcaption>") })
    local inside = above and caption .. div.content or div.content .. caption
    div.content = pandoc.Blocks({ html('<figure class="quarto-float-' .. kind .. '">') }) .. inside .. { html("</figure>") }
  else
    div.content:insert(above and 1 or #div.content + 1, pandoc.Para(caption))
  end
  return div
end

local function resolve(cite)
  local links = pandoc.Inlines({})
  for _, citation in ipairs(cite.citations) do
    local label = citation.id
    if not numbers[label] then return nil end -- a source, for citeproc
    local noun = #citation.prefix > 0 and pandoc.utils.stringify(citation.prefix) or NOUNS[label:sub(1, 3)]
    if #links > 0 then links:extend({ pandoc.Str(","), pandoc.Space() }) end
    if FORMAT == "typst" then
      links:extend({ typst("#ref(<" .. label .. ">, supplement: ["), pandoc.Str(noun), typst("]);") })
    else
      links:insert(pandoc.Link(noun .. NBSP .. numbers[label], "#" .. label))
    end
  end
  return links
end

return { { Header = number_heading, Div = number_float }, { Cite = resolve } }
