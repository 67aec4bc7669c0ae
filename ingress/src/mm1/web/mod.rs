//! The web page that a fall-back text links to.
//!
//! `/v/{token}` is the page, and `/v/{token}/{index}` one of its parts. Both are
//! admitted like a retrieval, so a cancel, a replace and the expiry hold here at once.

mod page;
mod visitor;

use std::{ops::Range, sync::LazyLock};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use hyper::{
    Method, Response, StatusCode,
    header::{self, HeaderValue},
    http::request::Parts,
};
use mmsc_config::Fallback;
use mmsc_control::content;
use mmsc_proto::{
    EventKind, Message, ReadStatus, Reason, RecipientEvent, RecipientEventKind, RecipientKey,
    Status, unix_seconds,
};
use mmsc_store::{Durability, Result};
use sha2::{Digest, Sha256};

use self::page::Kind;
use super::{Caller, Endpoint};
use crate::{
    http::{AnswerBody, answer},
    metrics::handsets::count_web_page,
    patiently,
};

static POLICY: LazyLock<String> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(Sha256::digest(page::STYLE));
    format!(
        "default-src 'none'; img-src 'self'; media-src 'self'; style-src 'sha256-{style}'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
});

/// What follows `/v/`, if the path is of a page or a part.
pub(super) fn path_in(path: &str) -> Option<&str> {
    Some(path.rsplit_once(Fallback::SEGMENT)?.1)
}

impl Endpoint {
    pub(super) async fn serve_web(&self, path: &str, head: &Parts) -> Response<AnswerBody> {
        let (result, mut response) = match patiently(self.try_web(path, head)).await {
            Ok(Some(served)) => served,
            Ok(None) => {
                let page = page::apology("This message is no longer available.");
                ("gone", html(StatusCode::NOT_FOUND, page))
            }
            Err(error) => {
                tracing::debug!(%error, "a web page must wait");
                let page = page::apology("It cannot be shown just now. Please try again later.");
                ("failed", html(StatusCode::SERVICE_UNAVAILABLE, page))
            }
        };
        count_web_page(result);
        for (name, value) in [
            ("content-security-policy", POLICY.as_str()),
            ("cache-control", "no-store"),
            ("referrer-policy", "no-referrer"),
            ("x-content-type-options", "nosniff"),
            ("x-robots-tag", "noindex, nofollow"),
        ] {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value));
        }
        response
    }

    async fn try_web(
        &self,
        path: &str,
        head: &Parts,
    ) -> Result<Option<(&'static str, Response<AnswerBody>)>> {
        let (token, rest) = path.split_at(path.find('/').unwrap_or(path.len()));
        let Some(recipient) = self.store.token_key.verify_letters(token) else {
            return Ok(None);
        };
        // The link may be opened on any device, so a gateway's word has no bearing.
        let admitted = self.admit(recipient, &Caller::Unknown).await?.ok();
        let Some(message) = admitted
            .map(|admitted| admitted.message)
            .filter(|message| self.has_page(message))
        else {
            return Ok(None);
        };
        if !rest.is_empty() {
            let part = self.serve_part(&message, rest, head).await?;
            return Ok(part.map(|response| ("part", response)));
        }
        let is_viewed = match head.method {
            Method::POST => true,
            Method::GET => visitor::is_person(&head.headers),
            _ => false,
        };
        if !is_viewed {
            return Ok(Some(("covered", html(StatusCode::OK, page::cover()))));
        }
        let bodies = content::read(&self.store, &message).await?;
        self.announce_view(recipient, &message).await?;
        let page = page::message(&message, &bodies, token);
        Ok(Some(("viewed", html(StatusCode::OK, page))))
    }

    fn has_page(&self, message: &Message) -> bool {
        let vasp = self.config.vasps.get(message.vasp_id());
        let fallback = vasp.and_then(|vasp| vasp.fallback_for(message.headers.as_ref()?));
        fallback.is_some() && message.sms.is_none()
    }

    async fn announce_view(&self, recipient: RecipientKey, message: &Message) -> Result<()> {
        let event = |kind| {
            EventKind::Recipient(RecipientEvent {
                recipient: Some(recipient),
                at: unix_seconds(),
                reason: Reason::ViewedOnWeb.into(),
                revision: message.controls().revision,
                kind: Some(kind),
                ..RecipientEvent::default()
            })
            .into()
        };
        let events = vec![
            event(RecipientEventKind::Status(Status::Retrieved.into())),
            event(RecipientEventKind::Read(ReadStatus::Read.into())),
        ];
        self.store.events.publish(events, Durability::Durable).await
    }

    async fn serve_part(
        &self,
        message: &Message,
        path: &str,
        head: &Parts,
    ) -> Result<Option<Response<AnswerBody>>> {
        let find = || {
            let index = path.strip_prefix('/')?;
            let content = message.content.as_ref()?;
            let part = content.parts.get(index.parse::<usize>().ok()?)?;
            (Kind::of(part) != Kind::Hidden).then_some((part, content.group))
        };
        let Some((part, group)) = find() else {
            return Ok(None);
        };
        let bytes = content::read_part(&self.store, part, group).await?;
        let media_type = match Kind::of(part) {
            Kind::Picture(name) | Kind::Video(name) | Kind::Sound(name) => Some(name),
            Kind::Text | Kind::File | Kind::Hidden => None,
        };
        let range = head.headers.get(header::RANGE);
        let range = range.and_then(|range| byte_range(range.to_str().ok()?, bytes.len()));
        let mut response = answer(
            range
                .as_ref()
                .map_or(StatusCode::OK, |_| StatusCode::PARTIAL_CONTENT),
            media_type.unwrap_or("application/octet-stream"),
            vec![bytes.slice(range.clone().unwrap_or(0..bytes.len()))],
        );
        let range =
            range.map(|range| format!("bytes {}-{}/{}", range.start, range.end - 1, bytes.len()));
        let saved = media_type
            .is_none()
            .then(|| format!("attachment; filename=\"{}\"", page::file_name(part)));
        for (name, value) in [
            (header::ACCEPT_RANGES, Some("bytes".to_owned())),
            (header::CONTENT_RANGE, range),
            (header::CONTENT_DISPOSITION, saved),
        ] {
            response
                .headers_mut()
                .extend(value.and_then(|value| Some((name, value.try_into().ok()?))));
        }
        Ok(Some(response))
    }
}

/// Safari plays no video without ranges. One that is not simple is ignored, as HTTP allows.
fn byte_range(header: &str, length: usize) -> Option<Range<usize>> {
    let range = match header.strip_prefix("bytes=")?.split_once('-')? {
        ("", tail) => length.saturating_sub(tail.parse().ok()?)..length,
        (first, "") => first.parse().ok()?..length,
        (first, last) => {
            first.parse().ok()?..length.min(last.parse::<usize>().ok()?.saturating_add(1))
        }
    };
    (!range.is_empty()).then_some(range)
}

fn html(status: StatusCode, page: String) -> Response<AnswerBody> {
    answer(status, "text/html; charset=utf-8", vec![Bytes::from(page)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_stays_within_its_part() {
        for (header, range) in [
            ("bytes=0-1", Some(0..2)),
            ("bytes=4-", Some(4..10)),
            ("bytes=-3", Some(7..10)),
            ("bytes=-30", Some(0..10)),
            ("bytes=8-18446744073709551615", Some(8..10)),
            ("bytes=10-", None),
            ("bytes=5-2", None),
            ("bytes=0-1,4-5", None),
        ] {
            assert_eq!(byte_range(header, 10), range, "{header}");
        }
    }
}
