-- Shuffles ten cards n times, and reverses the top of the pile until card 1 is on top.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function flips(cards)
  local pile, count = { unpack(cards) }, 0
  while pile[1] ~= 1 do
    local i, j = 1, pile[1]
    while i < j do
      pile[i], pile[j] = pile[j], pile[i]
      i, j = i + 1, j - 1
    end
    count = count + 1
  end
  return count
end

local cards, total, most = { 1, 2, 3, 4, 5, 6, 7, 8, 9, 10 }, 0, 0
for _ = 1, tonumber(arg[1]) do
  for i = 2, 10 do
    local j = 1 + math.floor(uniform() * i)
    cards[i], cards[j] = cards[j], cards[i]
  end
  local count = flips(cards)
  total, most = total + count, math.max(most, count)
end
print(string.format("[%d, %d]", total, most))
