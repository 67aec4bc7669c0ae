//! What the targets share: ways to cut an input, limits that it can reach, and a numbering plan.

mod allocator;
mod onward;

use std::sync::LazyLock;

use bytes::Bytes;
use mmsc_config::{Config, Environment};
use mmsc_proto::Address;
use mmsc_wire::mime;

pub use onward::{assert_mail, assert_xml, pass_on, peer};

/// 2027-01-15T08:00:00Z
pub const NOW: u64 = 1_800_000_000;
pub const HANDSET: Address = Address::number(447700900001);
/// Anything longer is read within the server's default limits.
const SMALL_INPUT_BYTES: usize = 8192;

/// For what we wrote ourselves, which may be larger than what it was made from.
const AMPLE: mime::Limits = mime::Limits {
    max_parts: 2048,
    max_depth: 8,
    max_header_bytes: usize::MAX / 2,
};

/// `tight` for a small input, which could never reach the `usual` limit.
pub fn limit(input: &[u8], tight: usize, usual: usize) -> usize {
    match input.len() {
        ..=SMALL_INPUT_BYTES => tight,
        _ => usual,
    }
}

pub fn mime_limits(input: &[u8]) -> mime::Limits {
    mime::Limits {
        max_parts: limit(input, 12, 256),
        max_depth: limit(input, 4, 8),
        max_header_bytes: limit(input, 1024, 16 << 10),
    }
}

/// The first line, which stands for a Content-Type or the like, and the rest.
pub fn first_line(input: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = input.splitn(2, |byte| *byte == b'\n');
    let line = halves.next().unwrap_or_default();
    (line, halves.next().unwrap_or_default())
}

/// Pieces of up to 1, 4, 32 or 2,048 bytes. The input is the seed, so a finding replays.
pub fn pieces(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let next = |state: u64| state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
    let mut state = (input.iter()).fold(0, |state, byte| next(state ^ u64::from(*byte)));
    let longest = [1, 4, 32, 2048][(state >> 62) as usize];
    std::iter::from_fn(move || {
        state = next(state);
        let length = 1 + (state >> 32) as usize % longest;
        let piece = input.split_off(..length.min(input.len()));
        piece.filter(|piece| !piece.is_empty())
    })
}

pub fn read_body<'a>(
    content_type: &[u8],
    pieces: impl IntoIterator<Item = &'a [u8]>,
    limits: mime::Limits,
) -> Result<mime::Body, mime::MimeError> {
    let content_type = Some(content_type).filter(|text| !text.is_empty());
    let mut parser = mime::Parser::new(content_type, limits);
    for piece in pieces {
        parser.push(Bytes::copy_from_slice(piece))?;
    }
    parser.finish()
}

/// The model's form of an address, which must be the same when it is written and read again.
pub fn resolve(text: &str) -> Option<Address> {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        let text = "[server]\ncountry_code = '44'\ndomain = 'mms.example.net'";
        Config::from_text("fuzz", text, &Environment::new()).expect("the configuration is valid")
    });
    let address = CONFIG.numbering.normalise(text).ok()?;
    let again = CONFIG.numbering.normalise(&address.to_string());
    assert_eq!(again.as_ref(), Ok(&address));
    Some(address)
}
