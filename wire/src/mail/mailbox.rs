//! An address that is safe in a header and in an SMTP command.

use std::fmt;

const LONGEST_BYTES: usize = 254;

/// `local@domain` in printable ASCII, with no angle brackets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mailbox(String);

impl Mailbox {
    pub fn parse(text: &str) -> Option<Self> {
        let (local, domain) = text.rsplit_once('@')?;
        let is_local = match local
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
        {
            Some(quoted) => quoted
                .bytes()
                .all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\<>".contains(&byte)),
            None => {
                !local.is_empty() && local.chars().all(|letter| letter == '.' || is_atom(letter))
            }
        };
        let in_domain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let is_label = |label: &str| !label.is_empty() && label.bytes().all(in_domain);
        (text.len() <= LONGEST_BYTES && is_local && domain.split('.').all(is_label))
            .then(|| Self(text.to_owned()))
    }

    /// Quicker than [`Self::parse`] for the pieces of a number, of which a campaign has millions.
    pub(super) fn of_number([prefix, digits, suffix]: [&str; 3], domain: &str) -> Option<Self> {
        let text = [prefix, digits, suffix, "@", domain].concat();
        // Without a branch, so that many bytes are checked at once.
        let is_plain = |all: bool, byte: u8| {
            all & (byte.is_ascii_alphanumeric()
                | matches!(byte, b'+' | b'-'..=b'/' | b'=' | b'@' | b'_'))
        };
        let is_whole = !digits.is_empty() && !domain.is_empty() && text.len() <= LONGEST_BYTES;
        (is_whole && text.bytes().fold(true, is_plain)).then_some(Self(text))
    }

    /// Whatever either holds that a mailbox cannot becomes `_`.
    pub fn new(local: &str, domain: &str) -> Self {
        let in_domain = |letter: char| letter.is_ascii_alphanumeric() || "-.".contains(letter);
        let domain = domain.replace(|letter| !in_domain(letter), "_");
        Self(format!("{}@{domain}", Self::local_part(local)))
    }

    /// What [`Self::new`] makes of a name.
    pub fn local_part(name: &str) -> String {
        // Mail servers take `!` and `%` for routes.
        let keep = |letter| is_atom(letter) && !"!%".contains(letter);
        let atom = |atom: &str| match atom {
            "" => "_".to_owned(),
            _ => atom.replace(|letter| !keep(letter), "_"),
        };
        let name: String = name.chars().take(64).collect();
        name.split('.').map(atom).collect::<Vec<_>>().join(".")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn local(&self) -> &str {
        self.0.rsplit_once('@').map_or("", |(local, _)| local)
    }

    pub fn domain(&self) -> &str {
        self.0.rsplit_once('@').map_or("", |(_, domain)| domain)
    }
}

impl fmt::Display for Mailbox {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

fn is_atom(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "!#$%&'*+-/=?^_`{|}~".contains(letter)
}
