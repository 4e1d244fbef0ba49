// Counts n words from a skewed vocabulary in one map, and groups them by a numeric key in another.
use std::collections::HashMap;

struct Visit<'a> {
    term: &'a str,
    user: u64,
}

fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let vocabulary: Vec<String> = (1..=20000).map(|i| format!("word{}", i * 7919 % 100003)).collect();
    let mut seed = 20240229;
    let mut visits = Vec::new();
    for _ in 0..n {
        let luck = uniform(&mut seed);
        visits.push(Visit { term: &vocabulary[(luck * luck * luck * 20000.0) as usize], user: seed % 5003 * 101 });
    }
    let (mut counts, mut letters) = (HashMap::new(), HashMap::new());
    for visit in &visits {
        *counts.entry(visit.term).or_insert(0) += 1;
    }
    for visit in &visits {
        *letters.entry(visit.user).or_insert(0) += visit.term.len();
    }
    let (commonest, wordiest) = (counts.values().max().unwrap(), letters.values().max().unwrap());
    let rare = counts.values().filter(|&&count| count == 1).count();
    println!("[{}, {commonest}, {rare}, {}, {wordiest}]", counts.len(), letters.len());
}
