//! `/api/v1/messages/{id}/content` and `parts/{index}`: what a message holds.
//!
//! A part is never served as what its sender says it is, so no browser will run or render it.

use bytes::Bytes;
use data_encoding::HEXLOWER;
use hyper::{
    StatusCode,
    header::{CONTENT_DISPOSITION, CONTENT_SECURITY_POLICY, HeaderValue},
};
use mmsc_control::content;
use mmsc_proto::{Content, Part, SmsBody};
use mmsc_store::Store;
use mmsc_wire::{mime::part_text, smil};
use serde_json::{Value, json};

use crate::{
    answer::{Answer, Refusal, ok, respond},
    call::Call,
};

const PLAIN_TEXT: &str = "text/plain";
/// Of a longer text the preview has the beginning.
const LONGEST_TEXT_BYTES: usize = 64 << 10;

pub(crate) async fn describe(call: &mut Call<'_>) -> Answer {
    let message = call.message().await?;
    let content = message.content.unwrap_or_default();
    let mut bodies = Vec::new();
    for part in &content.parts {
        bodies.push(match &*part.media_type {
            PLAIN_TEXT | smil::MEDIA_TYPE => read(&call.api.store, &content, part).await?,
            _ => Bytes::new(),
        });
    }
    let part = |(index, (part, body)): (usize, (&Part, &Bytes))| {
        let name = part.file_name.as_deref().or(part.parameter("name"));
        let opening = body.get(..LONGEST_TEXT_BYTES).unwrap_or(body);
        json!({
            "index": index,
            "media_type": part.media_type,
            "name": name.or(part.location.as_deref()),
            "size_bytes": part.size_bytes,
            "text": (part.media_type == PLAIN_TEXT).then(|| part_text(part, opening)),
        })
    };
    let slide =
        |slide: smil::Slide| json!({ "parts": slide.parts, "duration_ms": slide.duration_ms });
    let (text, data) = match message.sms.and_then(|sms| sms.body) {
        Some(SmsBody::Text(text)) => (Some(text), None),
        Some(SmsBody::Data(data)) => (None, Some(HEXLOWER.encode(&data))),
        None => (None, None),
    };
    ok(json!({
        "text": text,
        "data": data,
        "parts": content.parts.iter().zip(&bodies).enumerate().map(part).collect::<Value>(),
        "slides": smil::slides(&content, &bodies).into_iter().map(slide).collect::<Value>(),
    }))
}

pub(crate) async fn part(call: &mut Call<'_>) -> Answer {
    let content = call.message().await?.content.unwrap_or_default();
    let index = call.parameter("index").parse::<usize>().ok();
    let part = index
        .and_then(|index| content.parts.get(index))
        .ok_or_else(|| {
            let count = content.parts.len();
            Refusal::not_found(format!("the message has {count} parts, which count from 0"))
        })?;
    let body = read(&call.api.store, &content, part).await?;
    let mut response = respond(StatusCode::OK, "application/octet-stream", body);
    for (name, value) in [
        (CONTENT_DISPOSITION, "attachment"),
        (CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    Ok(response)
}

/// A message whose reports take long can outlive its content.
async fn read(store: &Store, content: &Content, part: &Part) -> Result<Bytes, Refusal> {
    let key = content::key(part, content.group)?;
    let body = store.content.get(key, part.size_bytes as usize).await?;
    body.ok_or_else(|| {
        Refusal::new(
            StatusCode::GONE,
            "the message's content is no longer stored",
        )
    })
}
