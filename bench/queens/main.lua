-- Counts the ways to place nine queens, on n boards that each have one square missing.
local function isSafe(queens, row, col)
  for r = 1, row - 1 do
    local c = queens[r]
    if c == col or math.abs(c - col) == row - r then return false end
  end
  return true
end

local function solutions(queens, row, side, hole)
  if row > side then return 1 end
  local total = 0
  for col = 1, side do
    if (row ~= hole.row or col ~= hole.col) and isSafe(queens, row, col) then
      queens[row] = col
      total = total + solutions(queens, row + 1, side, hole)
    end
  end
  return total
end

local n = tonumber(arg[1])
local side = 9
local total, least, most = 0, math.huge, 0
for i = 1, n do
  local count = solutions({}, 1, side, { row = 1 + i % side, col = 1 + math.floor(i / side) % side })
  total, least, most = total + count, math.min(least, count), math.max(most, count)
end
print(string.format("[%d, %d, %d]", total, least, most))
