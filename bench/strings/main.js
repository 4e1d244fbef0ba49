// Builds n words from syllables, then slices, compares, searches and hashes each one.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function randomWord(syllables) {
  let text = "";
  const length = 2 + Math.floor(uniform() * 5);
  for (let i = 0; i < length; i++) text += syllables[Math.floor(uniform() * syllables.length)];
  return text;
}

function main(n) {
  const syllables = ["ka", "lo", "mi", "ren", "tu", "sha", "or", "ve", "quin", "da", "el", "po"];
  let earlier = 0, echoes = 0, found = 0, hash = 0;
  for (let round = 0; round < n; round++) {
    const name = randomWord(syllables);
    const rotated = name.slice(2) + name.slice(0, 2);
    if (rotated < name) earlier++;
    if (name.slice(0, 2) === name.slice(-2)) echoes++;
    if (rotated.includes("lor")) found++;
    const upper = rotated.toUpperCase();
    for (let i = 0; i < upper.length; i++) hash = (hash * 31 + upper.charCodeAt(i)) % 1000003;
  }
  return [earlier, echoes, found, hash];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
