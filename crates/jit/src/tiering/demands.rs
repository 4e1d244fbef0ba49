//! What is waiting to be compiled. The place that the interpreter has offered most often, lately, goes first.

use super::Place;
use crate::signature::{Loss, Signature, join_all, loss_of_all};

pub struct Demand {
    pub place: Place,
    pub params: Box<[Signature]>,
    score: u32,
}

pub struct Demands {
    waiting: Vec<Demand>,
    /// A lower score is not worth compiling for.
    min_score: u32,
}

impl Demands {
    /// A place whose arguments keep changing has at most this many demands.
    const MAX_PER_PLACE: usize = 4;

    pub fn new(min_score: u32) -> Demands {
        Demands { waiting: Vec::new(), min_score }
    }

    /// Adds to the score of the demand for such arguments.
    pub fn offer(&mut self, place: Place, params: Box<[Signature]>, score: u32) {
        let is_crowded = self.waiting.iter().filter(|it| it.place == place).count() >= Demands::MAX_PER_PLACE;
        for demand in self.waiting.iter_mut().rev().filter(|it| it.place == place) {
            let both = join_all(&demand.params, &params);
            if is_crowded || loss_of_all(&params, &both).max(loss_of_all(&demand.params, &both)) == Loss::None {
                (demand.params, demand.score) = (both, demand.score.saturating_add(score));
                return;
            }
        }
        self.waiting.push(Demand { place, params, score });
    }

    /// Asks for a unit that exists to be compiled again.
    pub fn insist(&mut self, place: Place, params: Box<[Signature]>) {
        self.offer(place, params, self.min_score);
    }

    pub fn is_ready(&self) -> bool {
        self.waiting.iter().any(|demand| demand.score >= self.min_score)
    }

    pub fn take(&mut self) -> Option<Demand> {
        let best =
            (0..self.waiting.len()).max_by_key(|&index| self.waiting[index].score).filter(|_| self.is_ready())?;
        Some(self.waiting.remove(best))
    }

    /// Call when there is new code. A place that it has taken in must be offered afresh.
    pub fn decay(&mut self, is_taken_in: impl Fn(Place) -> bool) {
        self.waiting.retain(|demand| !is_taken_in(demand.place));
        self.waiting
            .iter_mut()
            .for_each(|demand| demand.score = (demand.score / 2).max(demand.score.min(self.min_score)));
    }
}
