// Takes rolling means over n readings with gaps, at three widths, and counts the readings far from them.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn mean_of_known(values: &[Option<f64>]) -> Option<f64> {
    let (total, seen) = values.iter().flatten().fold((0.0, 0), |(total, seen), x| (total + x, seen + 1));
    (seen > 0).then(|| total / f64::from(seen))
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let (mut seed, mut level) = (20240229, 50.0);
    let mut readings = Vec::new();
    for i in 1..=n {
        level = 0.99 * level + uniform(&mut seed);
        readings.push(if uniform(&mut seed) < 0.15 || i % 1000 < 12 { None } else { Some(level) });
    }
    let (mut gaps, mut outliers, mut levels) = (0, 0, 0.0);
    for width in [8, 24, 64] {
        let means: Vec<_> = (1..=n).map(|i| mean_of_known(&readings[i.saturating_sub(width)..i])).collect();
        gaps += means.iter().filter(|mean| mean.is_none()).count();
        outliers +=
            readings.iter().zip(&means).filter_map(|(x, m)| x.zip(*m)).filter(|(x, m)| (x - m).abs() > 1.0).count();
        levels += mean_of_known(&means).unwrap();
    }
    println!("[{gaps}, {outliers}, {levels}]");
}
