//! The HTTP answers to requests that are refused.

use hyper::{Response, StatusCode as HttpStatus, header::WWW_AUTHENTICATE};
use mmsc_config::Vasp;
use mmsc_wire::mm7::{self, PrefixStyle, Refusal, RefusalKind};

use crate::{
    http::{AnswerBody, answer},
    metrics::mm7_requests,
    vasp::account::Denied,
};

pub(super) const XML: &str = "text/xml; charset=utf-8";

pub(super) fn challenge(refusal: &Refusal, denied: Denied) -> Response<AnswerBody> {
    let xml = vec![mm7::write_refusal(refusal, PrefixStyle::Default).into()];
    if denied.is_busy {
        mm7_requests("", "4006").increment(1);
        return answer(HttpStatus::SERVICE_UNAVAILABLE, XML, xml);
    }
    mm7_requests("", "4001").increment(1);
    let mut response = answer(HttpStatus::UNAUTHORIZED, XML, xml);
    for challenge in denied.challenges {
        response.headers_mut().append(WWW_AUTHENTICATE, challenge);
    }
    response
}

pub(super) fn fault(refusal: &Refusal, vasp: &Vasp) -> Response<AnswerBody> {
    let status = match refusal.kind {
        RefusalKind::Status(status) => status.code().to_string(),
        RefusalKind::TransactionId => "Client.TransactionID".into(),
        RefusalKind::MustUnderstand => "MustUnderstand".into(),
    };
    mm7_requests(&vasp.id, &status).increment(1);
    let (transaction_id, cause) = (
        refusal.context.transaction_id.as_deref(),
        refusal.details.as_str(),
    );
    tracing::info!(vasp = vasp.id, transaction_id, status, cause, "refused");
    let http_status = if vasp.errors_as_http_200 {
        HttpStatus::OK
    } else {
        HttpStatus::INTERNAL_SERVER_ERROR
    };
    answer(
        http_status,
        XML,
        vec![mm7::write_refusal(refusal, prefix_style(vasp)).into()],
    )
}

pub(super) fn prefix_style(vasp: &Vasp) -> PrefixStyle {
    match vasp.prefix_style {
        mmsc_config::PrefixStyle::Default => PrefixStyle::Default,
        mmsc_config::PrefixStyle::Prefixed => PrefixStyle::Prefixed,
    }
}
