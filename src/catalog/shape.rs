//! Weighs a protobuf message before it is decoded. An empty dataset takes two bytes to send and a
//! number one, and many times that in memory.

use crate::error::{Error, ErrorKind, Result};

/// Strings, lists and messages.
const MAX_PARTS: usize = 1_000_000;
const MAX_NUMBERS: usize = 8_000_000;
const BYTES_PER_PART: usize = 128;

/// Which fields of a message hold other messages, and which lists of numbers.
pub(crate) struct Shape {
    messages: &'static [(u64, Shape)],
    numbers: &'static [u64],
}

#[derive(Default)]
struct Counts {
    parts: usize,
    numbers: usize,
}

impl Shape {
    /// A message of strings and single numbers.
    #[cfg(feature = "server")]
    pub const FLAT: Self = Self::holding(&[]);
    pub const BLOCK: Self = Self::holding(&[(10, Self::DATASET)]);
    const DATASET: Self = Self {
        messages: &[],
        numbers: &[5, 8],
    };

    /// A message with others in the fields of these numbers.
    pub const fn holding(messages: &'static [(u64, Self)]) -> Self {
        let numbers = &[];
        Self { messages, numbers }
    }

    /// Roughly the memory that `message` would take besides its text, unless that is too much.
    pub fn weigh(&self, message: &[u8]) -> Result<usize> {
        let mut counts = Counts::default();
        let is_whole = self.count(message, &mut counts).is_some();
        for (count, most, what) in [
            (counts.parts, MAX_PARTS, "strings, lists and parts"),
            (counts.numbers, MAX_NUMBERS, "numbers in lists"),
        ] {
            if count > most {
                let cause = format!("the message has more than {most} {what}");
                return Err(Error::new(ErrorKind::LimitExceeded, cause));
            }
        }
        if !is_whole {
            let cause = "cannot decode the message: it is cut short, or is not protobuf";
            return Err(Error::invalid(cause));
        }
        Ok(counts.parts * BYTES_PER_PART + counts.numbers * size_of::<u64>())
    }

    fn count(&self, mut rest: &[u8], counts: &mut Counts) -> Option<()> {
        while !rest.is_empty() && counts.parts <= MAX_PARTS {
            let key = take_varint(&mut rest)?;
            let is_list = self.numbers.contains(&(key >> 3));
            match key & 7 {
                0 => {
                    take_varint(&mut rest)?;
                    counts.numbers += usize::from(is_list);
                }
                1 => rest = rest.get(8..)?,
                2 => {
                    let len = usize::try_from(take_varint(&mut rest)?).ok()?;
                    let field = rest.split_off(..len)?;
                    counts.parts += 1;
                    if is_list {
                        counts.numbers += field.iter().filter(|&&byte| byte < 0x80).count();
                        // A decoder would read the last number on into the next field.
                        field.last().is_none_or(|&byte| byte < 0x80).then_some(())?;
                    } else if let Some((_, own)) = self.messages.iter().find(|m| m.0 == key >> 3) {
                        own.count(field, counts)?;
                    }
                }
                5 => rest = rest.get(4..)?,
                _ => return None,
            }
        }
        Some(())
    }
}

fn take_varint(rest: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}
