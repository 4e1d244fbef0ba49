// Shuffles ten cards n times, and reverses the top of the pile until card 1 is on top.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function flips(cards) {
  const pile = cards.slice();
  let count = 0;
  for (; pile[0] !== 1; count++) {
    for (let i = 0, j = pile[0] - 1; i < j; i++, j--) {
      const card = pile[i];
      pile[i] = pile[j];
      pile[j] = card;
    }
  }
  return count;
}

function main(n) {
  const cards = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
  let total = 0, most = 0;
  for (let round = 0; round < n; round++) {
    for (let i = 1; i < 10; i++) {
      const j = Math.floor(uniform() * (i + 1)), card = cards[i];
      cards[i] = cards[j];
      cards[j] = card;
    }
    const count = flips(cards);
    total += count;
    most = Math.max(most, count);
  }
  return [total, most];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
