// Runs n generations of Conway's Life on a 200 by 200 torus.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn generation(grid: &[u8], side: usize) -> Vec<u8> {
    let mut result = vec![0; side * side];
    for (row, out) in result.chunks_mut(side).enumerate() {
        let [up, here, down] = [row + side - 1, row, row + 1].map(|r| &grid[r % side * side..][..side]);
        for col in 0..side {
            let left = if col == 0 { side - 1 } else { col - 1 };
            let right = if col == side - 1 { 0 } else { col + 1 };
            let around =
                up[left] + up[col] + up[right] + here[left] + here[right] + down[left] + down[col] + down[right];
            out[col] = u8::from(around == 3 || (around == 2 && here[col] == 1));
        }
    }
    result
}

fn population(grid: &[u8]) -> u64 {
    grid.iter().map(|&cell| u64::from(cell)).sum()
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let side = 200;
    let mut seed = 20240229;
    let mut grid: Vec<u8> = (0..side * side).map(|_| u8::from(uniform(&mut seed) < 0.35)).collect();
    let mut lives = 0;
    for _ in 0..n {
        grid = generation(&grid, side);
        lives += population(&grid);
    }
    println!("[{}, {}]", population(&grid), lives);
}
