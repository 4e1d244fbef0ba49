//! A bar chart of the programs' times, as SVG.

use crate::process::Cost;
use crate::programs::Measured;
use anyhow::{Context, Result};
use std::fmt::{self, Write};
use std::path::Path;

struct Series {
    name: &'static str,
    colour: &'static str,
    cost: fn(&Measured) -> Cost,
}

const SERIES: [Series; 4] = [
    Series { name: "Retroframe", colour: "#d9480f", cost: |result| result.ours },
    Series { name: "LuaJIT", colour: "#3b6ea5", cost: |result| result.luajit },
    Series { name: "Node", colour: "#9cc3e4", cost: |result| result.node },
    Series { name: "Rust", colour: "#b8b8b8", cost: |result| result.rust },
];

const WIDTH: usize = 760;
const LEFT: usize = 120;
const TOP: usize = 84;
const BAR: usize = 10;
const GROUP: usize = BAR * (SERIES.len() + 1);
/// The length of the best peer's bar.
const UNIT: usize = 190;
/// Longer bars are cut short, so that one slow run does not flatten the rest. Their labels stay true.
const MAX_RATIO: usize = 3;

pub fn write(results: &[Measured], path: &Path) -> Result<()> {
    let mut svg = String::new();
    draw(results, &mut svg)?;
    std::fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))
}

fn draw(results: &[Measured], svg: &mut String) -> fmt::Result {
    let bottom = TOP + GROUP * results.len();
    let size = format!(r#"width="{WIDTH}" height="{}""#, bottom + BAR);
    writeln!(svg, r#"<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">"#)?;
    // Its own background keeps it readable on a dark page.
    writeln!(svg, r#"<rect {size} fill="white"/>"#)?;
    let title = "Time on one thread, relative to the faster of LuaJIT and Node (shorter is better)";
    writeln!(svg, r#"<text x="{LEFT}" y="24" font-size="14">{title}</text>"#)?;
    draw_legend(svg)?;
    draw_axis(bottom, svg)?;
    for (index, result) in results.iter().enumerate() {
        draw_group(result, TOP + GROUP * index, svg)?;
    }
    writeln!(svg, "</svg>")
}

fn draw_legend(svg: &mut String) -> fmt::Result {
    for (index, Series { name, colour, .. }) in SERIES.iter().enumerate() {
        let x = LEFT + 110 * index;
        writeln!(svg, r#"<rect x="{x}" y="38" width="12" height="12" fill="{colour}"/>"#)?;
        writeln!(svg, r#"<text x="{}" y="48">{name}</text>"#, x + 18)?;
    }
    Ok(())
}

fn draw_axis(bottom: usize, svg: &mut String) -> fmt::Result {
    for ratio in 0..=MAX_RATIO {
        let (x, colour) = (LEFT + UNIT * ratio, if ratio == 1 { "dimgray" } else { "gainsboro" });
        writeln!(svg, r#"<path d="M{x} {}V{bottom}" stroke="{colour}"/>"#, TOP - 6)?;
        writeln!(svg, r#"<text x="{x}" y="{}" text-anchor="middle">{ratio}×</text>"#, TOP - 12)?;
    }
    Ok(())
}

fn draw_group(result: &Measured, top: usize, svg: &mut String) -> fmt::Result {
    writeln!(svg, r#"<text x="{}" y="{}" text-anchor="end">{}</text>"#, LEFT - 8, top + GROUP / 2, result.name)?;
    for (index, Series { colour, cost, .. }) in SERIES.iter().enumerate() {
        let ratio = cost(result).seconds / result.best_peer();
        let (y, length) = (top + BAR * index, (ratio.min(MAX_RATIO as f64) * UNIT as f64) as usize);
        writeln!(svg, r#"<rect x="{LEFT}" y="{y}" width="{length}" height="{}" fill="{colour}"/>"#, BAR - 1)?;
        let cut = if ratio > MAX_RATIO as f64 { "» " } else { "" };
        writeln!(svg, r#"<text x="{}" y="{}" font-size="9">{cut}{ratio:.2}</text>"#, LEFT + length + 4, y + BAR - 2)?;
    }
    Ok(())
}
