-- Walks the syntax tree of a small program, which counts the Collatz steps of n numbers.
local function kind(evaluate)
  local class = { evaluate = evaluate }
  class.__index = class
  return function(fields) return setmetatable(fields, class) end
end

local Literal = kind(function(node) return node[1] end)
local Variable = kind(function(node, slots) return slots[node[1]] end)
local Plus = kind(function(node, slots) return node[1]:evaluate(slots) + node[2]:evaluate(slots) end)
local Times = kind(function(node, slots) return node[1]:evaluate(slots) * node[2]:evaluate(slots) end)
local Remainder = kind(function(node, slots) return node[1]:evaluate(slots) % node[2]:evaluate(slots) end)
local Less = kind(function(node, slots) return node[1]:evaluate(slots) < node[2]:evaluate(slots) and 1 or 0 end)

local Assign = kind(function(node, slots)
  local value = node.value:evaluate(slots)
  slots[node.slot] = value
  return value
end)

local If = kind(function(node, slots)
  local branch = node.test:evaluate(slots) ~= 0 and node.yes or node.no
  return branch:evaluate(slots)
end)

local While = kind(function(node, slots)
  while node.test:evaluate(slots) ~= 0 do node.body:evaluate(slots) end
  return 0
end)

local Block = kind(function(node, slots)
  local last = 0
  for i = 1, #node do last = node[i]:evaluate(slots) end
  return last
end)

local n = tonumber(arg[1])
local x, steps = Variable { 1 }, Variable { 2 }
local halve = Assign { slot = 1, value = Times { x, Literal { 0.5 } } }
local triple = Assign { slot = 1, value = Plus { Times { x, Literal { 3 } }, Literal { 1 } } }
local loop = While {
  test = Less { Literal { 1 }, x },
  body = Block {
    If { test = Remainder { x, Literal { 2 } }, yes = triple, no = halve },
    Assign { slot = 2, value = Plus { steps, Literal { 1 } } },
  },
}
local program = Block { loop, steps }
local total, longest = 0, 0
for i = 1, n do
  local taken = program:evaluate({ 1 + i % 10000, 0 })
  total, longest = total + taken, math.max(longest, taken)
end
print(string.format("[%d, %d]", total, longest))
