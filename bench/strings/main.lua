-- Builds n words from syllables, then slices, compares, searches and hashes each one.
local floor = math.floor

local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function randomWord(syllables)
  local text = ""
  for _ = 1, 2 + floor(uniform() * 5) do text = text .. syllables[1 + floor(uniform() * #syllables)] end
  return text
end

local n = tonumber(arg[1])
local syllables = { "ka", "lo", "mi", "ren", "tu", "sha", "or", "ve", "quin", "da", "el", "po" }
local earlier, echoes, found, hash = 0, 0, 0, 0
for _ = 1, n do
  local name = randomWord(syllables)
  local rotated = name:sub(3) .. name:sub(1, 2)
  if rotated < name then earlier = earlier + 1 end
  if name:sub(1, 2) == name:sub(-2) then echoes = echoes + 1 end
  if rotated:find("lor", 1, true) then found = found + 1 end
  local upper = rotated:upper()
  for i = 1, #upper do hash = (hash * 31 + upper:byte(i)) % 1000003 end
end
print(string.format("[%d, %d, %d, %d]", earlier, echoes, found, hash))
