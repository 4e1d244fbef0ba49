-- Makes n insertions and n look-ups in a binary search tree of up to 30,000 keys, updated in place.
local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

local function insert(tree, key)
  if not tree then return { key = key, copies = 1, left = false, right = false } end
  if key < tree.key then
    tree.left = insert(tree.left, key)
  elseif key > tree.key then
    tree.right = insert(tree.right, key)
  else
    tree.copies = tree.copies + 1
  end
  return tree
end

local function occurrences(tree, key)
  while tree do
    if key == tree.key then return tree.copies end
    if key < tree.key then tree = tree.left else tree = tree.right end
  end
  return 0
end

local function height(tree)
  return tree and 1 + math.max(height(tree.left), height(tree.right)) or 0
end

local n = tonumber(arg[1])
local tree, hits = false, 0
for _ = 1, n do
  tree = insert(tree, math.floor(uniform() * 30000))
  hits = hits + occurrences(tree, math.floor(uniform() * 40000))
end
print(string.format("[%d, %d]", hits, height(tree)))
