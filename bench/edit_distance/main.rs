// Finds the edit distance from a 300-letter gene to each of n others by dynamic programming.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn random_gene(length: usize, seed: &mut u64) -> Vec<u8> {
    (0..length).map(|_| (uniform(seed) * 4.0) as u8).collect()
}

fn edit_distance(a: &[u8], b: &[u8]) -> usize {
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = row[0];
        row[0] = i + 1;
        for (j, y) in b.iter().enumerate() {
            let above = row[j + 1];
            row[j + 1] = (above.min(row[j]) + 1).min(diagonal + usize::from(x != y));
            diagonal = above;
        }
    }
    row[b.len()]
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let mut seed = 20240229;
    let target = random_gene(300, &mut seed);
    let genes: Vec<_> = (1..=n).map(|i| random_gene(250 + i % 100, &mut seed)).collect();
    let distances: Vec<_> = genes.iter().map(|gene| edit_distance(gene, &target)).collect();
    let all = || distances.iter();
    println!("[{}, {}, {}]", all().sum::<usize>(), all().min().unwrap(), all().max().unwrap());
}
