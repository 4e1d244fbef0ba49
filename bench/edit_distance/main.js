// Finds the edit distance from a 300-letter gene to each of n others by dynamic programming.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function randomGene(length) {
  const gene = [];
  for (let i = 0; i < length; i++) gene.push(Math.floor(uniform() * 4));
  return gene;
}

function editDistance(a, b) {
  const row = new Int32Array(b.length + 1).map((_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const x = a[i];
    let diagonal = row[0];
    row[0] = i + 1;
    for (let j = 0; j < b.length; j++) {
      const above = row[j + 1];
      row[j + 1] = Math.min(Math.min(above, row[j]) + 1, diagonal + (x === b[j] ? 0 : 1));
      diagonal = above;
    }
  }
  return row[b.length];
}

function main(n) {
  const target = randomGene(300), genes = [];
  for (let i = 1; i <= n; i++) genes.push(randomGene(250 + (i % 100)));
  const distances = genes.map((gene) => editDistance(gene, target));
  return [(a, b) => a + b, (a, b) => Math.min(a, b), (a, b) => Math.max(a, b)].map((f) => distances.reduce(f));
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
