//! The default memory limit: low enough that a run ends with our error before the system ends it with none.

use std::fs::read_to_string;
use std::path::Path;

/// Assumed where the system does not say.
const FALLBACK_BYTES: usize = 4 << 30;

pub fn safe_share() -> usize {
    [physical_bytes(), container_bytes()].into_iter().flatten().min().unwrap_or(FALLBACK_BYTES) / 4 * 3
}

fn physical_bytes() -> Option<usize> {
    let report = read_to_string("/proc/meminfo").ok()?;
    let total = report.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    total.split_whitespace().next()?.parse::<usize>().ok()?.checked_mul(1024)
}

/// The lowest limit of this process's control group and of those above it, in either version of the hierarchy.
fn container_bytes() -> Option<usize> {
    let lowest = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit = |group| read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group).ancestors().filter_map(limit).min()
    };
    read_to_string("/proc/self/cgroup").ok()?.lines().filter_map(lowest).min()
}
