//! `mmsc decode`: a captured message, for a person.

use std::{
    io::{IsTerminal, Write, stdin},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use mmsc_wire::outline::{Layer, Outline, OutlinedPart, outline};
use serde_json::{Map, Value, json};

use crate::{
    exit::Exit,
    input,
    new_file::NewFile,
    output::{Output, Page},
};

const LARGEST_INPUT_BYTES: u64 = 64 << 20;
const LONGEST_FILE_NAME: usize = 100;

#[derive(Args)]
pub struct Options {
    /// Binary, hex, a hex dump or base64 [default: standard input]
    file: Option<PathBuf>,
    /// Also save the parts in this folder
    #[arg(long, value_name = "FOLDER")]
    extract: Option<PathBuf>,
}

pub fn run(options: &Options, output: Output) -> Result<Exit> {
    if options.file.is_none() && stdin().is_terminal() {
        return Err(
            Exit::Usage.because("give a file, or - to paste the message and end with Ctrl-D")
        );
    }
    let path = options.file.as_deref().unwrap_or(Path::new("-"));
    let (name, bytes) = (input::name(path), input::read(path, LARGEST_INPUT_BYTES)?);
    ensure!(!bytes.is_empty(), "{name} is empty");
    let outline = outline(bytes).with_context(|| {
        format!("{name} is no MM1 PDU, WAP push, MM7 message or mail, in binary, hex or base64")
    })?;
    if let Some(folder) = &options.extract {
        extract(&outline.parts, folder)?;
    }
    output.result(&as_json(&outline), |page| describe(page, &outline, ""))?;
    Ok(Exit::flawed_if(outline.fault.is_some()))
}

fn facts(OutlinedPart { part, .. }: &OutlinedPart) -> [(&'static str, Option<&str>); 3] {
    [
        ("Content-ID", part.content_id.as_deref()),
        ("Content-Location", part.location.as_deref()),
        ("File name", part.file_name.as_deref()),
    ]
}

fn describe(page: &mut Page, outline: &Outline, indent: &str) {
    let deeper = format!("{indent}  ");
    for layer in &outline.layers {
        page.gap();
        page.line(format!("{indent}{} {}", layer.protocol, layer.kind));
        page.table(
            &deeper,
            layer.fields.iter().cloned().map(<[String; 2]>::from),
        );
    }
    for (number, outlined) in (1..).zip(&outline.parts) {
        let OutlinedPart {
            part,
            body,
            text,
            inner,
        } = outlined;
        page.gap();
        page.line(format!(
            "{indent}Part {number}: {}, {} bytes",
            part.media_type,
            body.len()
        ));
        let named = facts(outlined)
            .into_iter()
            .filter_map(|(name, value)| Some([name, value?]));
        let parameters = part
            .parameters
            .iter()
            .map(|given| [&*given.name, &given.value]);
        page.table(
            &deeper,
            named.chain(parameters).map(|row| row.map(String::from)),
        );
        // The bar keeps a sender's lines from passing for ours.
        for line in text.iter().flat_map(|text| text.trim_end().lines()) {
            page.line(format!("{deeper}| {}", line.replace('\t', "    ")));
        }
        if let Some(inner) = inner {
            describe(page, inner, &deeper);
        }
    }
    if let Some(fault) = &outline.fault {
        page.gap();
        page.line(format!("{indent}Fault: {fault}"));
    }
}

fn as_json(outline: &Outline) -> Value {
    let layer = |layer: &Layer| {
        let fields = layer.fields.iter();
        let fields = fields.map(|(name, value)| json!({ "name": name, "value": value }));
        json!({ "protocol": layer.protocol, "type": layer.kind, "fields": Value::from_iter(fields) })
    };
    let part = |OutlinedPart {
                    part,
                    body,
                    text,
                    inner,
                }: &OutlinedPart| {
        let parameters = part.parameters.iter();
        let parameters = parameters.map(|given| (given.name.clone(), given.value.as_str().into()));
        json!({
            "media_type": part.media_type,
            "parameters": Map::from_iter(parameters),
            "content_id": part.content_id,
            "location": part.location,
            "file_name": part.file_name,
            "size_bytes": body.len(),
            "text": text,
            "message": inner.as_ref().map(as_json),
        })
    };
    let innermost = outline.layers.last();
    json!({
        "protocol": innermost.map(|layer| layer.protocol),
        "type": innermost.map(|layer| &layer.kind),
        "layers": Value::from_iter(outline.layers.iter().map(layer)),
        "parts": Value::from_iter(outline.parts.iter().map(part)),
        "fault": outline.fault,
    })
}

/// The number and a plain name keep each file inside the folder, whatever the sender called it.
fn extract(parts: &[OutlinedPart], folder: &Path) -> Result<()> {
    let failed = || format!("cannot write to {}", folder.display());
    std::fs::create_dir_all(folder).with_context(failed)?;
    for (number, OutlinedPart { part, body, .. }) in (1..).zip(parts) {
        let given = part.file_name.as_deref().or(part.location.as_deref());
        let name = given.or(part.parameter("name")).unwrap_or(&part.media_type);
        let plain = |letter: char| match letter {
            '.' | '-' | '0'..='9' | 'a'..='z' | 'A'..='Z' => letter,
            _ => '_',
        };
        let name: String = name.chars().take(LONGEST_FILE_NAME).map(plain).collect();
        let mut file = NewFile::create(&folder.join(format!("{number}-{name}")))?;
        file.write_all(body).with_context(failed)?;
        file.keep()?;
    }
    Ok(())
}
