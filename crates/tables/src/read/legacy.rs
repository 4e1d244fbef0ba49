//! Guessing the encoding of text that is not Unicode.
//!
//! `chardetng` makes the guess. On a few names in a table it is often wrong, and Windows-1252 is by far the likeliest
//! answer, so another is believed only if the text would look wrong in that.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, ISO_8859_2, ISO_8859_4, ISO_8859_13, WINDOWS_1250, WINDOWS_1252};
use encoding_rs::{WINDOWS_1254, WINDOWS_1257, WINDOWS_1258};

pub fn guess(sample: &[u8], is_whole: bool) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, is_whole);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let latin = [WINDOWS_1250, WINDOWS_1254, WINDOWS_1257, WINDOWS_1258, ISO_8859_2, ISO_8859_4, ISO_8859_13];
    let is_credible = if latin.contains(&guess) { has_strange_letters(sample) } else { has_foreign_words(sample) };
    if is_credible { guess } else { WINDOWS_1252 }
}

/// As messages spell it.
pub fn name(encoding: &'static Encoding) -> String {
    encoding.name().replace("windows", "Windows")
}

/// In other scripts whole words lie beyond ASCII. Western text has an accent here and there, or a repeated sign.
fn has_foreign_words(sample: &[u8]) -> bool {
    let runs = || sample.split(u8::is_ascii);
    let is_word = |run: &&[u8]| run.len() >= 3 && run.iter().any(|&byte| byte != run[0]);
    4 * runs().filter(is_word).map(<[u8]>::len).sum::<usize>() > runs().map(<[u8]>::len).sum()
}

/// Whether Windows-1252 would give a good share of signs inside words, and of letters that Western text seldom has.
fn has_strange_letters(sample: &[u8]) -> bool {
    let is_letter = |byte: u8| byte.is_ascii_alphabetic() || byte >= 0xc0;
    let is_strange = |around: &&[u8]| match around[1] {
        // No character at all; Ÿ Ð Ý Þ ð ý þ.
        0x81 | 0x8d | 0x8f | 0x90 | 0x9d | 0x9f | 0xd0 | 0xdd | 0xde | 0xf0 | 0xfd | 0xfe => true,
        // Signs that do belong between letters: ª, a soft hyphen, ®, °, ´, · and º.
        0xaa | 0xad | 0xae | 0xb0 | 0xb4 | 0xb7 | 0xba => false,
        0xa1..=0xbf => is_letter(around[0]) && is_letter(around[2]),
        _ => false,
    };
    let strange = sample.windows(3).filter(is_strange).count();
    strange >= 2 && 10 * strange >= sample.iter().filter(|byte| !byte.is_ascii()).count()
}
