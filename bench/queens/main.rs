// Counts the ways to place nine queens, on n boards that each have one square missing.
fn is_safe(queens: &[usize], row: usize, col: usize) -> bool {
    queens.iter().enumerate().all(|(r, &c)| c != col && c.abs_diff(col) != row - r)
}

fn solutions(queens: &mut Vec<usize>, side: usize, hole: (usize, usize)) -> u32 {
    let row = queens.len();
    if row == side {
        return 1;
    }
    let mut total = 0;
    for col in 0..side {
        if (row, col) != hole && is_safe(queens, row, col) {
            queens.push(col);
            total += solutions(queens, side, hole);
            queens.pop();
        }
    }
    total
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let side = 9;
    let counts: Vec<u32> = (1..=n).map(|i| solutions(&mut Vec::new(), side, (i % side, i / side % side))).collect();
    let all = || counts.iter();
    println!("[{}, {}, {}]", all().sum::<u32>(), all().min().unwrap(), all().max().unwrap());
}
