// Finds shortest paths from n sources in a graph of 20,000 nodes, with a binary heap.
use std::cmp::Reverse;
use std::collections::BinaryHeap;

struct Edge {
    to: u32,
    cost: u32,
}

fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

// The first edge makes a ring, so that every node is reached.
fn random_edges(node: u32, nodes: u32, seed: &mut u64) -> Vec<Edge> {
    let mut edges = vec![Edge { to: (node + 1) % nodes, cost: 100 }];
    for _ in 0..2 + (node + 1) % 5 {
        edges.push(Edge { to: (uniform(seed) * nodes as f64) as u32, cost: 1 + (uniform(seed) * 100.0) as u32 });
    }
    edges
}

fn shortest_paths(graph: &[Vec<Edge>], source: u32) -> Vec<u32> {
    let mut distances = vec![1000000000; graph.len()];
    distances[source as usize] = 0;
    let mut queue = BinaryHeap::from([Reverse((0, source))]);
    while let Some(Reverse((distance, node))) = queue.pop() {
        if distance != distances[node as usize] {
            continue;
        }
        for &Edge { to, cost } in &graph[node as usize] {
            if distance + cost < distances[to as usize] {
                distances[to as usize] = distance + cost;
                queue.push(Reverse((distance + cost, to)));
            }
        }
    }
    distances
}

fn main() {
    let n: u32 = std::env::args().nth(1).unwrap().parse().unwrap();
    let nodes = 20000;
    let mut seed = 20240229;
    let graph: Vec<_> = (0..nodes).map(|node| random_edges(node, nodes, &mut seed)).collect();
    let (mut total, mut farthest) = (0, 0);
    for distance in (1..=n).flat_map(|i| shortest_paths(&graph, i * 7919 % nodes)) {
        total += u64::from(distance);
        farthest = farthest.max(distance);
    }
    println!("[{total}, {farthest}]");
}
