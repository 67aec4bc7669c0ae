//! A WAP push: bare, as the user data of one SMS, or as one line of hex for each SMS.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{Layer, Outline, armour};
use crate::{
    mm1,
    push::{PushError, Segment, read_push, read_segment},
};

pub(super) fn of_message(input: &[u8]) -> Option<Outline> {
    // Text may pass for a header by chance, but begins with no length as small as a real one.
    let segment = read_segment(input)
        .ok()
        .filter(|_| input.first() < Some(&b' '));
    match segment {
        Some(segment) => of_segments(&[segment]),
        None => of_payload(input).ok(),
    }
}

pub(super) fn of_lines(input: &[u8]) -> Option<Outline> {
    let lines = str::from_utf8(input).ok()?.lines();
    let lines = lines.filter(|line| !line.trim().is_empty());
    let lines: Vec<_> = lines.map(armour::hex).collect::<Option<_>>()?;
    let segments = lines.iter().map(|line| read_segment(line).ok());
    let segments: Vec<_> = segments.collect::<Option<_>>()?;
    of_segments(&segments).filter(|_| segments.len() > 1)
}

fn of_segments(segments: &[Segment<'_>]) -> Option<Outline> {
    let first = segments.first()?;
    let mut layer = Layer::new("SMS", "user data");
    layer.add("Destination port", first.destination_port);
    layer.add("Source port", first.source_port);
    let series = |segment: &Segment<'_>| segment.concatenation.map(|of| (of.reference, of.total));
    let is_one = segments
        .iter()
        .all(|segment| series(segment) == series(first));
    if segments.len() > 1 && (!is_one || series(first).is_none()) {
        return Some(Outline::of(layer).with_fault("the lines are not segments of one push"));
    }
    let index = |segment: &Segment<'_>| segment.concatenation.map_or(1, |of| of.index);
    let ordered = segments
        .iter()
        .map(|segment| (index(segment), segment.payload));
    let ordered: BTreeMap<_, _> = ordered.collect();
    let mut missing = None;
    if let Some((reference, total)) = series(first) {
        layer.add("Reference", reference);
        layer.add("Segments", format_args!("{} of {total}", ordered.len()));
        missing = (1..=total).find(|index| !ordered.contains_key(index));
    }
    let leading = (1..=u8::MAX).map_while(|index| ordered.get(&index).copied());
    let outline = match of_payload(&leading.collect::<Vec<_>>().concat()) {
        Ok(outline) => outline.inside(layer),
        Err(error) => Outline::of(layer).with_fault(error),
    };
    Some(match missing {
        Some(index) => outline.with_fault(format_args!(
            "segment {index} is missing: give all of them in hex, each on a line"
        )),
        None => outline,
    })
}

fn of_payload(payload: &[u8]) -> Result<Outline, PushError> {
    let pdu = Bytes::copy_from_slice(read_push(payload)?);
    let mut layer = Layer::new("WSP", "Push");
    layer.add("Transaction ID", payload[0]);
    layer.add("Content-Type", mm1::MEDIA_TYPE);
    let no_pdu = || Outline::default().with_fault(mm1::DecodeError::NoMessageType);
    Ok(mm1::outline(&pdu).unwrap_or_else(no_pdu).inside(layer))
}
