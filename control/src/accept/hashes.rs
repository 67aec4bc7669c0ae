//! Hashes parts, and spares that for the ones that keep coming.
//!
//! A campaign of single submits repeats one picture, and comparing it with a copy costs a tenth
//! of hashing it. Every byte is compared, so the memo changes no result and needs no owner.

use mmsc_proto::Content;
use mmsc_wire::Chunks;
use parking_lot::RwLock;

/// A part's place follows from its length.
const PLACES: usize = 31;
const LARGEST_KEPT_BYTES: usize = 512 << 10;

static MEMO: [RwLock<Last>; PLACES] = [const { RwLock::new(Last::NONE) }; PLACES];

/// The part that was last hashed for one place.
struct Last {
    hash: [u8; 32],
    /// Kept once it has come twice in a row, so that parts which all differ are never copied.
    copy: Option<Vec<u8>>,
}

impl Last {
    const NONE: Self = Self {
        hash: [0; 32],
        copy: None,
    };

    fn hash_if_same(&self, body: &Chunks) -> Option<[u8; 32]> {
        let copy = self.copy.as_deref()?;
        let rest = (body.iter()).try_fold(copy, |rest, chunk| rest.strip_prefix(&chunk[..]))?;
        rest.is_empty().then_some(self.hash)
    }

    fn note(&mut self, hash: [u8; 32], body: &Chunks) {
        let copy = || body.iter().map(|it| &it[..]).collect::<Vec<_>>().concat();
        self.copy = (hash == self.hash).then(copy);
        self.hash = hash;
    }
}

pub(super) fn hash_of(prefix: &[u8], chunks: &Chunks) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    hasher.update(prefix);
    for chunk in chunks.iter() {
        hasher.update(chunk);
    }
    hasher.finalize().into()
}

fn hash_part(body: &Chunks) -> [u8; 32] {
    let length = body.len();
    let place = &MEMO[length % PLACES];
    if let Some(hash) = place.read().hash_if_same(body) {
        return hash;
    }
    let hash = hash_of(&[], body);
    if length <= LARGEST_KEPT_BYTES {
        place.write().note(hash, body);
    }
    hash
}

/// `bodies` has one entry for each part, in order. A part that has its hash keeps it, since the
/// requests of an MMAP batch share theirs.
pub fn hash_parts(content: &mut Content, bodies: &[Chunks]) {
    for (part, body) in content.parts.iter_mut().zip(bodies) {
        if part.hash.is_empty() {
            part.hash = hash_part(body).to_vec().into();
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use mmsc_proto::Part;

    use super::*;

    fn cut(bytes: &[u8], at: usize) -> Chunks {
        let mut chunks = Chunks::default();
        chunks.push(bytes[..at].to_vec().into());
        chunks.push(bytes[at..].to_vec().into());
        chunks
    }

    #[test]
    fn a_part_that_is_nearly_the_remembered_one_has_its_own_hash() {
        let usual = vec![7; 3 * PLACES];
        let changed = (0..usual.len()).map(|at| [&usual[..at], &[8], &usual[at + 1..]].concat());
        let resized = [0, 2, 4].map(|times| vec![7; times * PLACES]);
        for (round, other) in changed.chain(resized).enumerate() {
            for bytes in [&usual, &usual, &usual, &other] {
                let body = cut(bytes, round.min(bytes.len()));
                assert_eq!(blake3::hash(bytes), hash_part(&body));
            }
        }
    }

    #[test]
    fn only_a_part_that_came_twice_in_a_row_is_kept() {
        let (mut last, body) = (Last::NONE, cut(b"picture", 3));
        last.note([1; 32], &body);
        assert_eq!(last.hash_if_same(&body), None);
        last.note([1; 32], &body);
        assert_eq!(last.hash_if_same(&cut(b"picture", 5)), Some([1; 32]));
        last.note([2; 32], &cut(b"another", 0));
        assert_eq!(last.hash_if_same(&body), None);
    }

    #[test]
    fn only_a_part_with_no_hash_is_hashed() {
        let mut content = Content {
            parts: vec![Part::default(); 2],
            ..Content::default()
        };
        content.parts[0].hash = vec![7; 32].into();
        hash_parts(&mut content, &vec![Bytes::from("GIF").into(); 2]);
        assert_eq!(content.parts[0].hash[..], [7; 32]);
        assert_eq!(content.parts[1].hash[..], *blake3::hash(b"GIF").as_bytes());
    }
}
