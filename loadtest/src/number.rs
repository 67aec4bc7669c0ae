//! The numbering plan of the simulated network.

use std::fmt;

const DRAMA_RANGE: u64 = 447_700_900;
const UNASSIGNED_RANGE: u64 = 999_000_000_000;
const DRAMA_NUMBERS: u64 = 1_000_000;
const FIRST_SCATTERED: u64 = 900_000_000;
const SCATTERED_RANGE: u64 = 9_990_000_000_000;
/// A scattered number lies anywhere in a block of this many.
const SCATTER: u64 = 100;

/// An E.164 number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Number(u64);

impl Number {
    /// How many numbers the plan has.
    pub const COUNT: usize = 1_000_000_000;
    /// The prefixes that cover the plan.
    pub const PREFIXES: [&str; 2] = ["+447700", "+999"];

    /// +447700900 and the index in three to six digits; from a million on, +999 and nine digits.
    /// The last tenth of the plan is [`Self::scattered`].
    pub fn nth(index: usize) -> Self {
        let index = index as u64;
        Self(match index {
            0..1_000 => DRAMA_RANGE * 1_000 + index,
            1_000..10_000 => DRAMA_RANGE * 10_000 + index,
            10_000..100_000 => DRAMA_RANGE * 100_000 + index,
            100_000..DRAMA_NUMBERS => DRAMA_RANGE * DRAMA_NUMBERS + index,
            DRAMA_NUMBERS..FIRST_SCATTERED => UNASSIGNED_RANGE + index,
            _ => {
                let block = index - FIRST_SCATTERED;
                let mixed = block.wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
                SCATTERED_RANGE + block * SCATTER + mixed % SCATTER
            }
        })
    }

    /// +999 and ten digits, ascending by uneven steps, which pack no better than real subscribers'.
    pub(crate) fn scattered(position: usize) -> Self {
        Self::nth(FIRST_SCATTERED as usize + position)
    }

    /// The inverse of [`Self::nth`]; `None` for a number outside the plan.
    pub fn index(self) -> Option<usize> {
        let scales = [DRAMA_NUMBERS, 100_000, 10_000, 1_000, Self::COUNT as u64];
        let block = self
            .0
            .checked_sub(SCATTERED_RANGE)
            .map(|offset| offset / SCATTER);
        let scattered = block.map(|block| FIRST_SCATTERED + block);
        let mut candidates = scales
            .into_iter()
            .map(|scale| self.0 % scale)
            .chain(scattered);
        let index = candidates
            .find(|index| *index < Self::COUNT as u64 && Self::nth(*index as usize) == self);
        index.map(|index| index as usize)
    }

    /// Reads the international or the British national form, with or without `/TYPE=PLMN`.
    pub fn parse(text: impl AsRef<[u8]>) -> Option<Self> {
        let (mut digits, text) = match text.as_ref() {
            [b'0', rest @ ..] if rest.first() != Some(&b'0') => (44u64, rest),
            text => (0, text),
        };
        for byte in text {
            match byte {
                b'0'..=b'9' => {
                    digits = digits
                        .checked_mul(10)?
                        .checked_add(u64::from(byte - b'0'))?;
                }
                b'+' | b' ' | b'-' => {}
                b'/' => break,
                _ => return None,
            }
        }
        (digits != 0).then_some(Self(digits))
    }

    /// As [`Self::parse`], for the numbers that the ledger can follow.
    pub(crate) fn in_plan(text: &str) -> Option<Self> {
        Self::parse(text).filter(|number| number.index().is_some())
    }

    pub fn digits(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "+{}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_maps_back_to_its_index() {
        for (index, text) in [
            (0, "+447700900000"),
            (123, "+447700900123"),
            (1_000, "+4477009001000"),
            (99_999, "+44770090099999"),
            (999_999, "+447700900999999"),
            (1_000_000, "+999001000000"),
            (10_000_123, "+999010000123"),
        ] {
            assert_eq!(Number::nth(index).to_string(), text);
            assert_eq!(Number::parse(text).unwrap().index(), Some(index));
        }
    }

    #[test]
    fn scattered_numbers_ascend_unevenly_and_map_back() {
        let numbers: Vec<_> = (0..1_000).map(Number::scattered).collect();
        let steps = numbers.windows(2).map(|pair| pair[1].0 - pair[0].0);
        let steps: std::collections::BTreeSet<_> = steps.collect();
        assert!(steps.len() > 150 && !steps.contains(&0));
        for number in numbers.into_iter().chain([Number::nth(Number::COUNT - 1)]) {
            assert_eq!(number.index().map(Number::nth), Some(number));
            assert_eq!(Number(number.0 ^ 1).index(), None);
        }
    }

    #[test]
    fn other_numbers_have_no_index() {
        for text in ["+4477009000123", "+999000000005", "12345", "+447700901123"] {
            assert_eq!(Number::parse(text).unwrap().index(), None, "{text}");
        }
    }

    #[test]
    fn common_spellings_are_one_number() {
        for text in ["07700 900123", "00447700900123", "447700-900123/TYPE=PLMN"] {
            assert_eq!(Number::parse(text), Some(Number::nth(123)), "{text}");
        }
        for text in ["", "a@example.net", "99999999999999999999999"] {
            assert_eq!(Number::parse(text), None, "{text}");
        }
    }
}
