// Runs n generations of Conway's Life on a 200 by 200 torus.
"use strict";

let seed = 20240229;
function uniform() {
  seed = (seed * 16807) % 2147483647;
  return seed / 2147483647;
}

function generation(grid, side) {
  const result = new Uint8Array(side * side);
  for (let row = 0; row < side; row++) {
    const up = ((row + side - 1) % side) * side, here = row * side, down = ((row + 1) % side) * side;
    for (let col = 0; col < side; col++) {
      const left = col === 0 ? side - 1 : col - 1, right = col === side - 1 ? 0 : col + 1;
      const around = grid[up + left] + grid[up + col] + grid[up + right] +
        grid[here + left] + grid[here + right] +
        grid[down + left] + grid[down + col] + grid[down + right];
      result[here + col] = around === 3 || (around === 2 && grid[here + col] === 1) ? 1 : 0;
    }
  }
  return result;
}

function population(grid) {
  let total = 0;
  for (let i = 0; i < grid.length; i++) total += grid[i];
  return total;
}

function main(n) {
  const side = 200;
  let grid = Uint8Array.from({ length: side * side }, () => (uniform() < 0.35 ? 1 : 0));
  let lives = 0;
  for (let round = 0; round < n; round++) {
    grid = generation(grid, side);
    lives += population(grid);
  }
  return [population(grid), lives];
}

console.log(`[${main(Number(process.argv[2])).join(", ")}]`);
