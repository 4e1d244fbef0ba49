// Adds n words of five letters to a tree in which each node has a map of its children.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function insert(node, word, i) {
  node.words++;
  if (i < word.length) {
    if (!node.children.has(word[i])) node.children.set(word[i], { words: 0, children: new Map() });
    insert(node.children.get(word[i]), word, i + 1);
  }
}

function nodes(node) {
  let count = 1;
  for (const child of node.children.values()) count += nodes(child);
  return count;
}

function main(n) {
  const root = { words: 0, children: new Map() };
  for (let round = 0; round < n; round++) {
    let word = "";
    for (let i = 0; i < 5; i++) word += "abcdefgh"[Math.floor(uniform() * 8)];
    insert(root, word, 0);
  }
  return [nodes(root), Math.max(...[...root.children.values()].map((child) => child.words))];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
