// Spreads heat over a 200 by 200 plate for n steps, by averaging four shifted slices.
const SIDE: usize = 200;

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let row = |i: usize| (1..=SIDE).map(|j| ((i * 7 + j * 3) % 11) as f64 / 10.0).collect::<Vec<f64>>();
    let mut plate: Vec<Vec<f64>> = (1..=SIDE).map(row).collect();
    let mut next = plate.clone();
    for _ in 0..n {
        for i in 1..SIDE - 1 {
            for j in 1..SIDE - 1 {
                next[i][j] = (plate[i - 1][j] + plate[i + 1][j] + plate[i][j - 1] + plate[i][j + 1]) / 4.0;
            }
        }
        std::mem::swap(&mut plate, &mut next);
    }
    println!("[{}, {}]", plate.iter().flatten().sum::<f64>(), plate[1][1]);
}
