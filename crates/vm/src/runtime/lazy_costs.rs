//! How often an instruction has had to leave a value lazy, and why.

use crate::runtime::speculation::Obstacle;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A place stops speculating once it has run out of steps or memory this often.
const MAX_WASTED_RUNS: u32 = 4;

/// What one instruction has failed to compute early.
#[derive(Default)]
pub(crate) struct LazyCosts {
    /// The first that was met.
    obstacle: OnceLock<Obstacle>,
    /// Lazy steps that were added to a value that could not be stored.
    layers: AtomicU32,
    wasted_runs: AtomicU32,
}

impl LazyCosts {
    /// Notes that a speculation was run, and dropped.
    pub fn note_failure(&self, obstacle: Obstacle) {
        if matches!(obstacle, Obstacle::Steps | Obstacle::Size) {
            self.wasted_runs.fetch_add(1, Relaxed);
        }
        self.note_layer(Some(obstacle));
    }

    /// There is no obstacle if the value had met one before.
    pub fn note_layer(&self, obstacle: Option<Obstacle>) {
        obstacle.inspect(|&obstacle| _ = self.obstacle.set(obstacle));
        self.layers.fetch_add(1, Relaxed);
    }

    pub fn layers(&self) -> u32 {
        self.layers.load(Relaxed)
    }

    pub fn obstacle(&self) -> Option<Obstacle> {
        self.obstacle.get().copied()
    }

    pub fn has_given_up(&self) -> bool {
        self.wasted_runs.load(Relaxed) >= MAX_WASTED_RUNS
    }
}
