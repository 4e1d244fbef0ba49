// Counts n words from a skewed vocabulary in one map, and groups them by a numeric key in another.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function main(n) {
  const vocabulary = Array.from({ length: 20000 }, (_, i) => `word${((i + 1) * 7919) % 100003}`);
  const visits = [];
  for (let i = 0; i < n; i++) {
    const luck = uniform();
    visits.push({ term: vocabulary[Math.floor(luck * luck * luck * 20000)], user: (seed % 5003) * 101 });
  }
  const counts = new Map(), letters = new Map();
  for (const { term } of visits) counts.set(term, (counts.get(term) ?? 0) + 1);
  for (const { term, user } of visits) letters.set(user, (letters.get(user) ?? 0) + term.length);
  const rare = [...counts.values()].filter((count) => count === 1).length;
  return [counts.size, Math.max(...counts.values()), rare, letters.size, Math.max(...letters.values())];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
