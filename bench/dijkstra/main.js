// Finds shortest paths from n sources in a graph of 20,000 nodes, with a binary heap.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

// The first edge makes a ring, so that every node is reached.
function randomEdges(node, nodes) {
  const edges = [{ to: (node + 1) % nodes, cost: 100 }];
  for (let i = 0; i < 2 + ((node + 1) % 5); i++) {
    edges.push({ to: Math.floor(uniform() * nodes), cost: 1 + Math.floor(uniform() * 100) });
  }
  return edges;
}

function push(queue, entry) {
  let hole = queue.length;
  while (hole > 0) {
    const parent = (hole - 1) >> 1;
    if (queue[parent].distance <= entry.distance) break;
    queue[hole] = queue[parent];
    hole = parent;
  }
  queue[hole] = entry;
}

function pop(queue) {
  const first = queue[0], last = queue.pop();
  if (queue.length === 0) return first;
  let hole = 0;
  for (;;) {
    let child = 2 * hole + 1;
    if (child + 1 < queue.length && queue[child + 1].distance < queue[child].distance) child++;
    if (child >= queue.length || last.distance <= queue[child].distance) break;
    queue[hole] = queue[child];
    hole = child;
  }
  queue[hole] = last;
  return first;
}

function shortestPaths(graph, source) {
  const distances = new Int32Array(graph.length).fill(1000000000);
  distances[source] = 0;
  const queue = [{ node: source, distance: 0 }];
  while (queue.length > 0) {
    const { node, distance } = pop(queue);
    if (distance !== distances[node]) continue;
    for (const { to, cost } of graph[node]) {
      if (distance + cost < distances[to]) {
        distances[to] = distance + cost;
        push(queue, { node: to, distance: distance + cost });
      }
    }
  }
  return distances;
}

function main(n) {
  const nodes = 20000;
  const graph = Array.from({ length: nodes }, (_, node) => randomEdges(node, nodes));
  let total = 0, farthest = 0;
  for (let i = 1; i <= n; i++) {
    for (const distance of shortestPaths(graph, (i * 7919) % nodes)) {
      total += distance;
      farthest = Math.max(farthest, distance);
    }
  }
  return [total, farthest];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
