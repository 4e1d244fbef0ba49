-- Adds n words of five letters to a tree in which each node has a map of its children.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function insert(node, word, i)
  node.words = node.words + 1
  if i <= #word then
    local letter = word:sub(i, i)
    if not node.children[letter] then node.children[letter] = { words = 0, children = {} } end
    insert(node.children[letter], word, i + 1)
  end
end

local function nodes(node)
  local count = 1
  for _, child in pairs(node.children) do count = count + nodes(child) end
  return count
end

local root, most = { words = 0, children = {} }, 0
for _ = 1, tonumber(arg[1]) do
  local word = ""
  for _ = 1, 5 do
    local i = 1 + math.floor(uniform() * 8)
    word = word .. ("abcdefgh"):sub(i, i)
  end
  insert(root, word, 1)
end
for _, child in pairs(root.children) do most = math.max(most, child.words) end
print(string.format("[%d, %d]", nodes(root), most))
