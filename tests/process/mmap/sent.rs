//! What the simulated SMSC has been given.

use mmsc_loadtest::Number;

use crate::harness::{Server, found};

/// The texts to one subscriber, in order of arrival.
pub fn texts_to(server: &Server, index: usize) -> Vec<String> {
    let (texts, digits) = (server.network.smsc.texts(), Number::nth(index).digits());
    let own = texts
        .into_iter()
        .filter(|it| it.destination.ends_with(&digits.to_string()));
    own.map(|it| it.text).collect()
}

/// As [`texts_to`], once there are `least`.
pub async fn received(server: &Server, index: usize, least: usize) -> Vec<String> {
    let enough = async || Some(texts_to(server, index)).filter(|texts| texts.len() >= least);
    found(&format!("{} has {least} texts", Number::nth(index)), enough).await
}
