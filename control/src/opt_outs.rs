//! Who wants no messages from a VASP, or from any.

use mmsc_proto::{Address, Consent, NoticeKind, OptOut};
use mmsc_store::{Commit, OptOutKey, Result, State};

use crate::notices;

/// In place of a VASP's ID, for a carrier-wide opt-out.
pub const EVERY_VASP: &str = "";

/// Records an opt-out, or with `None` removes it, and tells the dispatchers.
/// An import writes the rows itself, and then calls [`notices::announce_import`].
pub fn set(commit: &mut Commit, key: &OptOutKey, opt_out: Option<OptOut>) {
    match &opt_out {
        Some(opt_out) => commit.put(key, opt_out),
        None => commit.delete::<OptOut>(key),
    }
    let consent = Consent {
        vasp_id: key.vasp_id.clone(),
        address: Some(key.address.clone()),
        opted_out: opt_out.is_some(),
    };
    notices::add(commit, NoticeKind::Consent(consent));
}

/// Finds who has opted out among runs of sorted addresses, each of one VASP's message.
/// Gives the run and the position there, twice for somebody with both kinds of opt-out.
pub async fn find(state: &State, runs: &[(&str, &[Address])]) -> Result<Vec<(usize, usize)>> {
    let keys = |vasp_id: &str, addresses: &[Address]| -> Vec<OptOutKey> {
        let key = |address: &Address| OptOutKey {
            vasp_id: vasp_id.to_owned(),
            address: address.clone(),
        };
        addresses.iter().map(key).collect()
    };
    // Most runs have no opt-out between their ends, which is found without a key for each address.
    let scoped: Vec<(usize, &str)> = runs
        .iter()
        .enumerate()
        .filter(|(_, (_, addresses))| !addresses.is_empty())
        .flat_map(|(run, (vasp_id, _))| [(run, *vasp_id), (run, EVERY_VASP)])
        .collect();
    let (long, mut suspect): (Vec<_>, Vec<_>) = scoped
        .into_iter()
        .partition(|(run, _)| runs[*run].1.len() > 2);
    let range = |&(run, vasp_id): &(usize, &str)| {
        let addresses = runs[run].1;
        let key = |index: usize| OptOutKey {
            vasp_id: vasp_id.to_owned(),
            address: addresses[index].clone(),
        };
        (std::ops::Bound::Included(key(0)), key(addresses.len() - 1))
    };
    let ranges: Vec<_> = long.iter().map(range).collect();
    let probes = state.scan_each::<OptOut>(&ranges, 1).await?;
    suspect.extend(
        long.into_iter()
            .zip(probes)
            .filter(|(_, rows)| !rows.is_empty())
            .map(|(scope, _)| scope),
    );

    let wanted: Vec<_> = suspect
        .iter()
        .map(|(run, vasp_id)| keys(vasp_id, runs[*run].1))
        .collect();
    let found = state.get_sorted::<OptOut>(&wanted).await?;
    Ok(found
        .into_iter()
        .map(|(scope, index, _)| (suspect[scope].0, index))
        .collect())
}
