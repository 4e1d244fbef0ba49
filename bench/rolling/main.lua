-- Takes rolling means over n readings with gaps, at three widths, and counts the readings far from them.
-- A gap is false, which keeps the tables dense.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function meanOfKnown(values, first, last)
  local total, seen = 0, 0
  for i = first, last do
    local x = values[i]
    if x then total, seen = total + x, seen + 1 end
  end
  return seen > 0 and total / seen
end

local n = tonumber(arg[1])
local readings, level = {}, 50
for i = 1, n do
  level = 0.99 * level + uniform()
  readings[i] = not (uniform() < 0.15 or i % 1000 < 12) and level
end
local gaps, outliers, levels = 0, 0, 0
for _, width in ipairs({ 8, 24, 64 }) do
  local means = {}
  for i = 1, n do means[i] = meanOfKnown(readings, math.max(1, i - width + 1), i) end
  for i = 1, n do
    if not means[i] then gaps = gaps + 1 end
    if readings[i] and math.abs(readings[i] - means[i]) > 1 then outliers = outliers + 1 end
  end
  levels = levels + meanOfKnown(means, 1, n)
end
print(string.format("[%d, %d, %.17g]", gaps, outliers, levels))
