-- Counts n words from a skewed vocabulary in one map, and groups them by a numeric key in another.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function summary(map)
  local size, most, ones = 0, 0, 0
  for _, value in pairs(map) do
    size, most = size + 1, math.max(most, value)
    if value == 1 then ones = ones + 1 end
  end
  return size, most, ones
end

local n = tonumber(arg[1])
local vocabulary, visits = {}, {}
for i = 1, 20000 do vocabulary[i] = "word" .. i * 7919 % 100003 end
for i = 1, n do
  local luck = uniform()
  visits[i] = { term = vocabulary[1 + math.floor(luck * luck * luck * 20000)], user = seed % 5003 * 101 }
end
local counts, letters = {}, {}
for _, visit in ipairs(visits) do counts[visit.term] = (counts[visit.term] or 0) + 1 end
for _, visit in ipairs(visits) do letters[visit.user] = (letters[visit.user] or 0) + #visit.term end
local terms, commonest, rare = summary(counts)
local users, wordiest = summary(letters)
print(string.format("[%d, %d, %d, %d, %d]", terms, commonest, rare, users, wordiest))
