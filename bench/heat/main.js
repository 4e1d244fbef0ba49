// Spreads heat over a 200 by 200 plate for n steps, by averaging four shifted slices.
"use strict";

function main(n) {
  const side = 200;
  const row = (i) => Array.from({ length: side }, (_, j) => (((i + 1) * 7 + (j + 1) * 3) % 11) / 10);
  let plate = Array.from({ length: side }, (_, i) => row(i)), next = plate.map((cells) => cells.slice());
  for (let step = 0; step < n; step++) {
    for (let i = 1; i < side - 1; i++) {
      for (let j = 1; j < side - 1; j++) {
        next[i][j] = (plate[i - 1][j] + plate[i + 1][j] + plate[i][j - 1] + plate[i][j + 1]) / 4;
      }
    }
    [plate, next] = [next, plate];
  }
  return [plate.flat().reduce((a, b) => a + b), plate[1][1]];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
