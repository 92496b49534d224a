-- Quarto runs this before and after it renders the project. It calls tbkit: the one in the project's
-- .venv if there is one, and otherwise the one on the PATH.
local step = arg and arg[1] or PANDOC_STATE.input_files[1]
local program = "tbkit"
for _, path in ipairs({ ".venv/bin/tbkit", ".venv\\Scripts\\tbkit.exe" }) do
  local file = io.open(path)
  if file then
    file:close()
    program = path
  end
end
local version = quarto and quarto.version and tostring(quarto.version) or ""
local done, _, code = os.execute(table.concat({ program, "quarto-step", step, version }, " "))
if code == 127 then
  io.stderr:write("Activate the Python environment that has tbkit, then run `quarto render` again.\n")
end
os.exit(done and 0 or 1)
