//! How the bets at each instruction have fared.
//!
//! A bet that fails is usually not made again, because the interpreter has then recorded the surprise. One that fails
//! with nothing new recorded is a *strike*, and strikes make the specialiser bet on less, until it cannot lose.

use crate::signature::Site;
use crate::specialise::Caution;
use rustc_hash::FxHashMap;

/// So many failures that follow some layout's evolution are put down to that.
const MAX_EXCUSED: u32 = 4;

#[derive(Default)]
struct Record {
    strikes: u32,
    excused: u32,
    is_wary: bool,
    exits: u64,
}

pub struct Changes {
    /// Some layout has.
    pub has_evolved: bool,
    /// The site's feedback differs.
    pub has_learned: bool,
    pub meets_stale_frames: bool,
}

#[derive(Default)]
pub struct Cautions(FxHashMap<Site, Record>);

impl Cautions {
    pub fn note_exit(&mut self, site: Site) {
        self.0.entry(site).or_default().exits += 1;
    }

    /// Notes that some code has failed at a site, given what has changed since it was compiled.
    pub fn judge(&mut self, site: Site, Changes { has_evolved, has_learned, meets_stale_frames }: Changes) {
        let record = self.0.entry(site).or_default();
        if has_evolved && record.excused < MAX_EXCUSED {
            record.excused += u32::from(!has_learned);
        } else if meets_stale_frames && !record.is_wary {
            record.is_wary = true;
        } else if !has_learned {
            record.strikes += 1;
        }
    }

    pub fn levels(&self) -> FxHashMap<Site, Caution> {
        let level = |record: &Record| match record.strikes {
            0 if record.is_wary => Caution::Wary,
            0 => Caution::None,
            1 => Caution::Cautious,
            _ => Caution::General,
        };
        self.0.iter().map(|(&site, record)| (site, level(record))).collect()
    }

    pub fn exits(&self) -> impl Iterator<Item = (Site, u64)> {
        self.0.iter().map(|(&site, record)| (site, record.exits))
    }
}
