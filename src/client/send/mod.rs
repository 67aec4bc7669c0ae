//! `mmsc send`: one SubmitReq, to this or any other MMSC.

mod mmsc;
mod options;

use std::path::Path;

use anyhow::{Context, Result};
use mmsc_config::Config;
use mmsc_wire::{
    attachment,
    mime::Entity,
    mm7::{self, StatusCode, Submission},
};
use serde_json::json;

use self::mmsc::{Acceptance, Mmsc};
pub use self::options::Options;
use super::{admin::Admin, message, wait};
use crate::{
    exit::Exit,
    init::random_hex,
    output::{self, Output},
};

pub async fn run(options: &Options, output: Output) -> Result<Exit> {
    let config = options.remote.config(options.url.as_deref())?;
    let vasp_id = vasp_id(options, config.as_ref())?;
    let transaction_id = match &options.transaction_id {
        Some(id) => id.clone(),
        None => format!("send-{}", random_hex::<8>()?),
    };
    let request = request(options, config.as_ref(), vasp_id, &transaction_id)?;
    if options.dry_run {
        return print(request, output);
    }
    let mmsc = Mmsc::new(options, config.as_ref(), vasp_id)?;
    // Whatever would keep it from waiting is found while nothing is sent yet.
    let watch = match options.wait.until {
        Some(until) => Some((watcher(options).await.context("nothing is sent")?, until)),
        None => None,
    };

    let Acceptance {
        message_id,
        code,
        text,
    } = mmsc.submit(request, &transaction_id).await?;
    let mut exit = Exit::flawed_if(code == StatusCode::PartialSuccess.code());
    let mut result = json!({
        "message_id": message_id,
        "transaction_id": transaction_id,
        "status_code": code,
        "status_text": text,
    });
    let id = message_id
        .as_deref()
        .unwrap_or("a message with no MessageID");
    let accepted = format!("Accepted as {id}: {code} {text}");
    let Some((admin, until)) = watch else {
        output.result(&result, |page| page.line(accepted))?;
        return Ok(exit);
    };
    if !output.is_json {
        output::note(&accepted);
    }
    // Not the status of the cause, on which a script might send the message again.
    let lost = |error| {
        Exit::Flawed.because(format!(
            "{id} is accepted, but cannot be followed: {error:#}"
        ))
    };
    let (message, ending) = wait::follow(&admin, id, until).await.map_err(lost)?;
    if ending != Exit::Done {
        exit = ending;
    }
    result["message"] = message;
    output.result(&result, |page| message::describe(page, &result["message"]))?;
    Ok(exit)
}

fn vasp_id<'a>(options: &'a Options, config: Option<&'a Config>) -> Result<Option<&'a str>> {
    let Some(config) = config.filter(|_| options.remote.vasp.is_none()) else {
        return Ok(options.remote.vasp.as_deref());
    };
    let ids: Vec<_> = config.vasps.keys().map(String::as_str).collect();
    match ids[..] {
        [only] => Ok(Some(only)),
        [] => {
            Err(Exit::Usage
                .because("no [[vasp]] is configured: give --config, or --url and --vasp"))
        }
        _ => Err(Exit::Usage.because(format!("give --vasp, one of {}", ids.join(", ")))),
    }
}

fn request(
    options: &Options,
    config: Option<&Config>,
    vasp_id: Option<&str>,
    transaction_id: &str,
) -> Result<Entity> {
    let mut recipients = options.to.clone();
    recipients.retain(|address| !address.trim().is_empty());
    for list in &options.lists {
        recipients.push(list_address(list, config)?);
    }
    if recipients.is_empty() {
        return Err(Exit::Usage.because("--to names nobody"));
    }
    let (content, bodies) = attachment::compose(options.attachments()?, !options.no_smil);
    Ok(mm7::write_submission(&Submission {
        dialect: mm7::dialect_for(options.schema, None),
        transaction_id,
        vasp_id,
        vas_id: options.vas_id.as_deref(),
        sender: options.from.as_deref(),
        recipients: &recipients,
        service_code: options.service_code.as_deref(),
        class: options.class,
        earliest_delivery: options.at,
        lifetime_seconds: options.expires_in.map(|span| span.as_secs().max(1)),
        delivery_report: options.delivery_report,
        read_report: options.read_report,
        priority: options.priority,
        subject: options.subject.as_deref(),
        content: &content,
        bodies: &bodies,
    }))
}

fn list_address(list: &str, config: Option<&Config>) -> Result<String> {
    match config {
        _ if list.contains('@') => Ok(list.into()),
        _ if list.contains(['.', '/']) && Path::new(list).is_file() => Err(Exit::Usage.because(
            format!("--list takes a name, not a file: first run mmsc list import NAME {list}"),
        )),
        Some(config) => Ok(format!("{list}@lists.{}", config.server.domain)),
        None => Err(Exit::Usage.because(format!(
            "with --url, give a list's whole address, such as {list}@lists.mms.example.net"
        ))),
    }
}

async fn watcher(options: &Options) -> Result<Admin> {
    let remote = &options.remote;
    if options.url.is_some() && remote.admin_url.is_none() && !remote.source.is_named() {
        let cause = "--wait asks the admin API of an mmsc: with --url, give --admin-url too";
        return Err(Exit::Usage.because(cause));
    }
    let admin = Admin::new(remote)?;
    admin.get("whoami").await?;
    Ok(admin)
}

fn print(request: Entity, output: Output) -> Result<Exit> {
    let body = request.body.concat();
    if output.is_json {
        let body = data_encoding::BASE64.encode(&body);
        let result = json!({ "content_type": request.content_type, "body_base64": body });
        output.result(&result, |_| {})?;
    } else {
        output::write(format!("Content-Type: {}\r\n\r\n", request.content_type).as_bytes())?;
        output::write(&body)?;
    }
    Ok(Exit::Done)
}
