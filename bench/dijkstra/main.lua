-- Finds shortest paths from n sources in a graph of 20,000 nodes, with a binary heap.
local floor = math.floor

local seed = 20240229
local function uniform()
  seed = (seed * 16807) % 2147483647
  return seed / 2147483647
end

-- The first edge makes a ring, so that every node is reached.
local function randomEdges(node, nodes)
  local edges = { { to = node % nodes + 1, cost = 100 } }
  for _ = 1, 2 + node % 5 do
    local to = 1 + floor(uniform() * nodes)
    edges[#edges + 1] = { to = to, cost = 1 + floor(uniform() * 100) }
  end
  return edges
end

local function push(queue, entry)
  local hole = #queue + 1
  while hole > 1 do
    local parent = floor(hole / 2)
    if queue[parent].distance <= entry.distance then break end
    queue[hole] = queue[parent]
    hole = parent
  end
  queue[hole] = entry
end

local function pop(queue)
  local first, last = queue[1], table.remove(queue)
  local length, hole = #queue, 1
  if length == 0 then return first end
  while true do
    local child = 2 * hole
    if child < length and queue[child + 1].distance < queue[child].distance then child = child + 1 end
    if child > length or last.distance <= queue[child].distance then break end
    queue[hole] = queue[child]
    hole = child
  end
  queue[hole] = last
  return first
end

local function shortestPaths(graph, source)
  local distances, queue = {}, { { node = source, distance = 0 } }
  for node = 1, #graph do distances[node] = 1000000000 end
  distances[source] = 0
  while #queue > 0 do
    local entry = pop(queue)
    if entry.distance == distances[entry.node] then
      for _, edge in ipairs(graph[entry.node]) do
        local distance = entry.distance + edge.cost
        if distance < distances[edge.to] then
          distances[edge.to] = distance
          push(queue, { node = edge.to, distance = distance })
        end
      end
    end
  end
  return distances
end

local n = tonumber(arg[1])
local nodes, graph = 20000, {}
for node = 1, nodes do graph[node] = randomEdges(node, nodes) end
local total, farthest = 0, 0
for i = 1, n do
  for _, distance in ipairs(shortestPaths(graph, 1 + i * 7919 % nodes)) do
    total, farthest = total + distance, math.max(farthest, distance)
  end
end
print(string.format("[%d, %d]", total, farthest))
