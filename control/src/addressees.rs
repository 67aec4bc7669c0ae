//! Which VASP gets a message to a short code, and from which its sender opts out.

use std::{collections::BTreeMap, sync::Arc};

use mmsc_config::{Config, Vasp};
use mmsc_proto::{
    Address, AddressKind, Addressee, Message, MessageId, OptOut, SmsBody, unix_seconds,
};
use mmsc_store::{Commit, OptOutKey};
use mmsc_wire::{Chunks, mm1::opening_text};

use crate::opt_outs;

/// A longer line is a sentence that happens to begin with a stop word.
const MOST_WORDS_OF_A_STOP: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoAddressee {
    #[error("the message begins with no keyword of that service")]
    Keyword,
    #[error("that service takes no messages")]
    Callback,
}

/// How a message's text and its subject begin: up to three words of the first line of each.
pub struct Wording([Vec<String>; 2]);

impl Wording {
    /// `bodies` has one entry for each part.
    pub fn of(message: &Message, bodies: &[Chunks]) -> Self {
        let parts = message.content.iter().flat_map(|content| &content.parts);
        let texts = parts
            .zip(bodies)
            .filter(|(part, _)| part.media_type.starts_with("text/"));
        let mut texts = texts.filter_map(|(part, body)| opening_text(part, &body.to_bytes()));
        let text = match message.sms.as_ref().and_then(|sms| sms.body.as_ref()) {
            Some(SmsBody::Text(text)) => Some(text.clone()),
            _ => texts.find(|text| text.contains(char::is_alphanumeric)),
        };
        let subject = message
            .headers
            .as_ref()
            .and_then(|headers| headers.subject.as_deref());
        Self([text.as_deref(), subject].map(|text| first_words(text.unwrap_or_default())))
    }
}

fn first_words(text: &str) -> Vec<String> {
    let line = text
        .lines()
        .find(|line| line.contains(char::is_alphanumeric));
    let words = line.unwrap_or_default().split_whitespace().map(plain);
    words
        .filter(|word| !word.is_empty())
        .take(MOST_WORDS_OF_A_STOP + 1)
        .collect()
}

/// A word without its letter case and the punctuation round it.
fn plain(word: &str) -> String {
    word.trim_matches(|letter: char| !letter.is_alphanumeric())
        .to_lowercase()
}

struct Owner {
    vasp: Arc<Vasp>,
    /// As the configuration spells it.
    address: Address,
    keywords: Vec<String>,
}

pub struct Choice {
    pub addressee: Addressee,
    /// The VASPs from which the sender wants no more.
    pub stopped: Vec<String>,
}

/// The VASPs' addresses.
pub struct Directory {
    owners: BTreeMap<Address, Vec<Owner>>,
    stop_words: Vec<String>,
}

impl Directory {
    pub fn new(config: &Config) -> Self {
        let mut owners = BTreeMap::<_, Vec<_>>::new();
        for vasp in config.vasps.values() {
            let codes = vasp.short_codes.iter();
            let mut addresses: Vec<_> = codes
                .filter_map(|code| config.numbering.normalise(code).ok())
                .collect();
            // With no short code its messages come from its ID, which is where replies go.
            if addresses.is_empty() {
                addresses.push(Address::short_code(&vasp.id));
            }
            for address in addresses {
                owners.entry(folded(&address)).or_default().push(Owner {
                    vasp: vasp.clone(),
                    address,
                    keywords: vasp.keywords.iter().map(|word| plain(word)).collect(),
                });
            }
        }
        let stop_words = config.handsets.stop_words.iter();
        Self {
            owners,
            stop_words: stop_words.map(|word| plain(word)).collect(),
        }
    }

    pub fn is_a_vasps(&self, address: &Address) -> bool {
        self.owners.contains_key(&folded(address))
    }

    /// Whether any VASP but this one has the address.
    pub fn is_anothers(&self, address: &Address, vasp_id: &str) -> bool {
        let mut owners = self.owners.get(&folded(address)).into_iter().flatten();
        owners.any(|owner| owner.vasp.id != vasp_id)
    }

    /// `payer` is the VASP that has offered to pay for this reply, and gets it whatever it says.
    pub fn choose(
        &self,
        address: &Address,
        Wording(lines): &Wording,
        payer: Option<&str>,
    ) -> Result<Choice, NoAddressee> {
        let owners = self
            .owners
            .get(&folded(address))
            .map_or(&[][..], Vec::as_slice);
        let with_keyword =
            |word: &String| owners.iter().find(|owner| owner.keywords.contains(word));
        let stop = lines.iter().find_map(|words| match words.as_slice() {
            [stop] if self.stop_words.contains(stop) => Some(None),
            [stop, word] if self.stop_words.contains(stop) => Some(with_keyword(word)),
            [word, stop] if self.stop_words.contains(stop) => with_keyword(word).map(Some),
            _ => None,
        });
        let stopped: Vec<&Owner> = match stop {
            None => Vec::new(),
            Some(None) => owners.iter().collect(),
            Some(Some(owner)) => vec![owner],
        };
        let takes_messages = |owner: &&Owner| owner.vasp.takes_messages();
        let paying = owners.iter().find(|owner| Some(&*owner.vasp.id) == payer);
        let named = || lines.iter().find_map(|words| with_keyword(words.first()?));
        let takes_the_rest = |owner: &&Owner| owner.keywords.is_empty() || owners.len() == 1;
        let mut others = owners.iter().filter(takes_the_rest);
        let chosen = paying
            .or(stop.flatten())
            .or_else(named)
            .or_else(|| others.clone().find(takes_messages))
            .or_else(|| stopped.iter().copied().find(takes_messages))
            .or_else(|| others.next().or(stopped.first().copied()))
            .ok_or(NoAddressee::Keyword)?;
        // A STOP must count even where nobody will read it.
        if !takes_messages(&chosen) && stopped.is_empty() {
            return Err(NoAddressee::Callback);
        }
        Ok(Choice {
            addressee: Addressee {
                address: Some(chosen.address.clone()),
                vasp_id: chosen.vasp.id.clone(),
            },
            stopped: stopped.iter().map(|owner| owner.vasp.id.clone()).collect(),
        })
    }
}

fn folded(address: &Address) -> Address {
    match &address.kind {
        Some(AddressKind::ShortCode(code)) => Address::short_code(code.to_ascii_lowercase()),
        Some(AddressKind::Email(email)) => Address::email(email.to_ascii_lowercase()),
        _ => address.clone(),
    }
}

/// Makes `commit` record that `sender` wants no more from these VASPs.
pub fn record_stop(
    commit: &mut Commit,
    sender: &Address,
    stopped: &[String],
    message: Option<MessageId>,
) {
    for vasp_id in stopped {
        let key = OptOutKey {
            vasp_id: vasp_id.clone(),
            address: sender.clone(),
        };
        let at = unix_seconds();
        opt_outs::set(commit, &key, Some(OptOut { at, message }));
    }
}

#[cfg(test)]
mod tests {
    use mmsc_config::Environment;

    use super::*;

    /// The chosen VASP, and then those that are stopped.
    fn chosen(code: &str, text: &str, subject: &str) -> Result<String, NoAddressee> {
        let table = |(id, codes, keywords)| {
            format!(
                "[[vasp]]\nid = '{id}'\npassword = 'p'\ncallback_url = 'http://127.0.0.1:1/'\n\
                 short_codes = [{codes}]\nkeywords = [{keywords}]\n"
            )
        };
        let tables = [
            ("news", "'100', '200', 'Paper'", "'News', 'été'"),
            ("quiz", "'100', '200'", "'quiz'"),
            ("rest", "'100'", ""),
        ];
        let text_of_config = format!(
            "handsets.stop_words = ['STOP', 'Arrêt']\n{}",
            tables.map(table).concat()
        );
        let config = Config::from_text("test", &text_of_config, &Environment::new()).unwrap();
        let wording = Wording([text, subject].map(first_words));
        let choice = Directory::new(&config).choose(&Address::short_code(code), &wording, None)?;
        Ok([vec![choice.addressee.vasp_id], choice.stopped]
            .concat()
            .join(" "))
    }

    #[test]
    fn the_first_word_chooses_among_those_who_share_a_code() {
        assert_eq!(chosen("100", "\n  NEWS: today", "quiz").unwrap(), "news");
        assert_eq!(chosen("100", "ÉTÉ", "").unwrap(), "news");
        assert_eq!(chosen("100", "hello", "Quiz!").unwrap(), "quiz");
        assert_eq!(chosen("100", "newsletter quiz", "").unwrap(), "rest");
        assert_eq!(chosen("PAPER", "hello", "").unwrap(), "news");
        assert_eq!(chosen("200", "hello", ""), Err(NoAddressee::Keyword));
    }

    #[test]
    fn a_stop_is_for_all_unless_it_names_one() {
        for (code, text, subject, expected) in [
            (
                "100",
                " Stop.\r\nSent from my phone",
                "",
                "rest news quiz rest",
            ),
            ("100", "", "ARRÊT", "rest news quiz rest"),
            ("200", "stop all", "", "news news quiz"),
            ("100", "STOP quiz", "", "quiz quiz"),
            ("100", "news stop", "", "news news"),
            ("100", "Stop by tomorrow", "", "rest"),
            ("100", "don't stop", "stopped", "rest"),
        ] {
            assert_eq!(chosen(code, text, subject).unwrap(), expected, "{text}");
        }
    }
}
