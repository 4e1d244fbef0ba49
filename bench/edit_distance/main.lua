-- Finds the edit distance from a 300-letter gene to each of n others by dynamic programming.
local min, max, floor = math.min, math.max, math.floor

local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function randomGene(length)
  local gene = {}
  for i = 1, length do gene[i] = floor(uniform() * 4) end
  return gene
end

local function editDistance(a, b)
  local row = {}
  for j = 0, #b do row[j + 1] = j end
  for i = 1, #a do
    local x, diagonal = a[i], row[1]
    row[1] = i
    for j = 1, #b do
      local above = row[j + 1]
      row[j + 1] = min(min(above, row[j]) + 1, diagonal + (x == b[j] and 0 or 1))
      diagonal = above
    end
  end
  return row[#row]
end

local n = tonumber(arg[1])
local target, genes = randomGene(300), {}
for i = 1, n do genes[i] = randomGene(250 + i % 100) end
local total, least, most = 0, math.huge, 0
for _, gene in ipairs(genes) do
  local distance = editDistance(gene, target)
  total, least, most = total + distance, min(least, distance), max(most, distance)
end
print(string.format("[%d, %d, %d]", total, least, most))
