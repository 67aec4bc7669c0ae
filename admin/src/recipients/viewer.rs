//! How addresses are shown to a caller, and read from it.

use std::sync::Arc;

use mmsc_config::{Config, Vasp};
use mmsc_control::AddressCoder;
use mmsc_proto::Address;
use mmsc_wire::sheet;

use crate::{answer::Refusal, call::Call};

#[derive(Clone)]
pub(crate) struct Viewer {
    pub config: Arc<Config>,
    /// A VASP is told neither the names of links nor their words, which may hold a number.
    pub is_operator: bool,
    /// Of a VASP that knows its subscribers only by their codes.
    coder: Option<AddressCoder>,
    /// Whose codes are understood. An operator who names no VASP may give anybody's.
    readers: Vec<AddressCoder>,
}

impl Viewer {
    /// `vasp_id` is that of the messages in question, or else empty.
    pub(crate) fn new(call: &Call<'_>, vasp_id: &str) -> Self {
        let config = call.api.config.clone();
        let is_operator = call.caller.vasp().is_none();
        let coded = || config.vasps.values().filter(|vasp| vasp.coded_addresses);
        let coder_of = |vasp: &Arc<Vasp>| AddressCoder::new(&call.api.store.token_key, &vasp.id);
        let coder = coded().find(|vasp| vasp.id == vasp_id).map(coder_of);
        let readers = match is_operator && vasp_id.is_empty() {
            true => coded().map(coder_of).collect(),
            false => coder.iter().cloned().collect(),
        };
        Self {
            config,
            is_operator,
            coder,
            readers,
        }
    }

    pub(crate) fn show(&self, address: &Address) -> String {
        match (&self.coder, address.as_number()) {
            (Some(coder), Some(number)) if !self.is_operator => coder.encode(number),
            _ => address.to_string(),
        }
    }

    /// The operator may give a VASP's code too. The VASP may give nothing else, or the answer
    /// would tell it which number a code stands for.
    pub(crate) fn read(&self, text: &str) -> Result<Address, Refusal> {
        if let Some(number) = self.readers.iter().find_map(|coder| coder.decode(text)) {
            return Ok(Address::number(number));
        }
        let wrong =
            |cause: &dyn ToString| Refusal::bad_request(format!("`{text}`: {}", cause.to_string()));
        let mended = sheet::address_text(text).map_err(|cause| wrong(&cause))?;
        let address = self
            .config
            .numbering
            .normalise(&mended)
            .map_err(|cause| wrong(&cause))?;
        if self.coder.is_some() && !self.is_operator && address.as_number().is_some() {
            return Err(wrong(&"this VASP knows recipients only by their codes"));
        }
        Ok(address)
    }
}
