-- Fit a table to a narrow screen: mark where it may wrap, and give it a box to scroll in.
-- Both editions and the notebooks' pages apply this filter. The styles are in theme/book.css.

local LONGEST_UNBROKEN = 24 -- characters

local function length(cell)
  local text = pandoc.Blocks(cell.contents):walk({ Math = function() return pandoc.Str("xxx") end })
  return utf8.len(pandoc.utils.stringify(text))
end

-- In "0.054 (0.002)" the parenthesis can go under the number.
local function set_apart(word)
  local number, aside = word.text:match("^(.+)\u{a0}(%(.*%))$")
  return number and { pandoc.Str(number), pandoc.Span("\u{a0}" .. aside, { class = "aside-number" }) }
end

local function mark(row)
  row.cells = row.cells:map(function(cell)
    if length(cell) > LONGEST_UNBROKEN then cell.attr = pandoc.Attr("", { "sentence" }) end
    cell.contents = pandoc.Blocks(cell.contents):walk({ Str = set_apart })
    return cell
  end)
  return row
end

return {
  {
    Table = function(tbl)
      -- Pandoc would fix the columns' widths by the lengths of the rules in the source.
      tbl.colspecs = tbl.colspecs:map(function(spec) return { spec[1] } end)
      tbl.bodies = tbl.bodies:map(function(part)
        part.body = part.body:map(mark)
        return part
      end)
      return pandoc.Div(tbl, { class = "wide", tabindex = "0" })
    end,
  },
}
