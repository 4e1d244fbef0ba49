-- Runs n generations of Conway's Life on a 200 by 200 torus.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function generation(grid, side)
  local result = {}
  for row = 1, side do
    local up, here, down = grid[row == 1 and side or row - 1], grid[row], grid[row == side and 1 or row + 1]
    local out = {}
    for col = 1, side do
      local left, right = col == 1 and side or col - 1, col == side and 1 or col + 1
      local around = up[left] + up[col] + up[right] + here[left] + here[right] + down[left] + down[col] + down[right]
      out[col] = (around == 3 or (around == 2 and here[col] == 1)) and 1 or 0
    end
    result[row] = out
  end
  return result
end

local function population(grid)
  local total = 0
  for _, row in ipairs(grid) do
    for col = 1, #row do total = total + row[col] end
  end
  return total
end

local n = tonumber(arg[1])
local side = 200
local grid, lives = {}, 0
for row = 1, side do
  grid[row] = {}
  for col = 1, side do grid[row][col] = uniform() < 0.35 and 1 or 0 end
end
for _ = 1, n do
  grid = generation(grid, side)
  lives = lives + population(grid)
end
print(string.format("[%d, %d]", population(grid), lives))
