// Builds n words from syllables, then slices, compares, searches and hashes each one.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn random_word(syllables: &[&str], seed: &mut u64) -> String {
    let length = 2 + (uniform(seed) * 5.0) as usize;
    (0..length).map(|_| syllables[(uniform(seed) * syllables.len() as f64) as usize]).collect()
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let syllables = ["ka", "lo", "mi", "ren", "tu", "sha", "or", "ve", "quin", "da", "el", "po"];
    let mut seed = 20240229;
    let (mut earlier, mut echoes, mut found, mut hash) = (0, 0, 0, 0);
    for _ in 0..n {
        let name = random_word(&syllables, &mut seed);
        let rotated = [&name[2..], &name[..2]].concat();
        earlier += u32::from(rotated < name);
        echoes += u32::from(name[..2] == name[name.len() - 2..]);
        found += u32::from(rotated.contains("lor"));
        for code in rotated.to_uppercase().chars() {
            hash = (hash * 31 + code as u32) % 1000003;
        }
    }
    println!("[{earlier}, {echoes}, {found}, {hash}]");
}
