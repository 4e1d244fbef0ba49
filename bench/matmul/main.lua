-- Multiplies 100 by 100 matrices n times, row by column, to step a Markov chain.
local function times(a, b)
  local result = {}
  for i = 1, #a do
    local row, out = a[i], {}
    for j = 1, #b[1] do
      local sum = 0
      for k = 1, #row do sum = sum + row[k] * b[k][j] end
      out[j] = sum
    end
    result[i] = out
  end
  return result
end

local n = tonumber(arg[1])
local side = 100
local step = {}
for i = 1, side do
  local row, total = {}, 0
  for j = 1, side do
    row[j] = 1 / (1 + (i - j) * (i - j) + i * j % 7)
    total = total + row[j]
  end
  for j = 1, side do row[j] = row[j] / total end
  step[i] = row
end
local chain, traces = step, 0
for _ = 1, n do
  chain = times(chain, step)
  for i = 1, side do traces = traces + chain[i][i] end
end
print(string.format("[%.17g, %.17g, %.17g]", traces, chain[1][1], chain[side][2]))
