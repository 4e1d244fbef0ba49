// Makes n insertions and n look-ups in a binary search tree of up to 30,000 keys, updated in place.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function insert(tree, key) {
  if (tree === null) return { key, copies: 1, left: null, right: null };
  if (key < tree.key) tree.left = insert(tree.left, key);
  else if (key > tree.key) tree.right = insert(tree.right, key);
  else tree.copies++;
  return tree;
}

function occurrences(tree, key) {
  while (tree !== null) {
    if (key === tree.key) return tree.copies;
    tree = key < tree.key ? tree.left : tree.right;
  }
  return 0;
}

function height(tree) {
  return tree === null ? 0 : 1 + Math.max(height(tree.left), height(tree.right));
}

function main(n) {
  let tree = null, hits = 0;
  for (let i = 0; i < n; i++) {
    tree = insert(tree, Math.floor(uniform() * 30000));
    hits += occurrences(tree, Math.floor(uniform() * 40000));
  }
  return [hits, height(tree)];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
