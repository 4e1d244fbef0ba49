// Shuffles ten cards n times, and reverses the top of the pile until card 1 is on top.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn flips(mut pile: Vec<usize>) -> usize {
    let mut count = 0;
    while pile[0] != 1 {
        let k = pile[0];
        pile[..k].reverse();
        count += 1;
    }
    count
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let (mut seed, mut cards) = (20240229, (1..=10).collect::<Vec<usize>>());
    let (mut total, mut most) = (0, 0);
    for _ in 0..n {
        for i in 1..10 {
            cards.swap(i, (uniform(&mut seed) * (i + 1) as f64) as usize);
        }
        let count = flips(cards.clone());
        (total, most) = (total + count, most.max(count));
    }
    println!("[{total}, {most}]");
}
