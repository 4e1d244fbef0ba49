// Multiplies 100 by 100 matrices n times, row by column, to step a Markov chain.
// Matrices are square and stored row by row.
fn times(a: &[f64], b: &[f64], side: usize) -> Vec<f64> {
    let mut result = Vec::with_capacity(side * side);
    for row in a.chunks(side) {
        for j in 0..side {
            result.push(row.iter().enumerate().map(|(k, x)| x * b[k * side + j]).sum());
        }
    }
    result
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let side: usize = 100;
    let mut step = Vec::new();
    for i in 1..=side {
        let row: Vec<f64> = (1..=side).map(|j| 1.0 / (1 + i.abs_diff(j).pow(2) + i * j % 7) as f64).collect();
        let total: f64 = row.iter().sum();
        step.extend(row.iter().map(|x| x / total));
    }
    let (mut chain, mut traces) = (step.clone(), 0.0);
    for _ in 0..n {
        chain = times(&chain, &step, side);
        traces += chain.iter().step_by(side + 1).sum::<f64>();
    }
    println!("[{}, {}, {}]", traces, chain[0], chain[(side - 1) * side + 1]);
}
