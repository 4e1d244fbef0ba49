//! Markdown tables.

/// Prints a heading and a table, with the first column set left and the figures right.
pub fn print(title: &str, header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
    println!("### {title}\n");
    println!("| {} |", header.join(" | "));
    println!("|---|{}", "--:|".repeat(header.len() - 1));
    for row in rows {
        println!("| {} |", row.join(" | "));
    }
    println!();
}

pub fn ratio(ratio: f64) -> String {
    format!("{ratio:.2}×")
}
