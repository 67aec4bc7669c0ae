//! Audio and video, through a program that the operator names.
//!
//! There is no shell, and the arguments hold nothing that a sender wrote.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
};

use bytes::Bytes;
use mmsc_config::{Adaptation, Converter};
use mmsc_wire::smil::Change;
use tempfile::TempDir;
use tokio::{process::Command, task::spawn_blocking};

use super::{
    child::{self, Failure},
    conversions::Target,
};

/// The part and the result are files where the command names them, and else its input and output.
pub(super) async fn convert(
    body: Bytes,
    converter: &Converter,
    target: Target,
    settings: &Adaptation,
) -> Result<Change, Failure> {
    let names = |placeholder| {
        converter
            .command
            .iter()
            .any(|word| word.contains(placeholder))
    };
    let [input_placeholder, output_placeholder, ..] = Converter::PLACEHOLDERS;
    let (has_input_file, has_output_file) = (names(input_placeholder), names(output_placeholder));
    let (filed, piped) = if has_input_file {
        (Some(body), Bytes::new())
    } else {
        (None, body)
    };
    let folder = blocking(move || {
        let folder = TempDir::with_prefix("mmsc-")?;
        filed.map_or(Ok(()), |body| fs::write(folder.path().join("input"), body))?;
        Ok(folder)
    })
    .await?;
    let output_path = folder
        .path()
        .join(format!("output.{}", converter.extension));
    let values = [
        folder.path().join("input").display().to_string(),
        output_path.display().to_string(),
        target.most_bytes.to_string(),
        target.resolution.long_pixels.to_string(),
        target.resolution.short_pixels.to_string(),
    ];
    let mut words = converter.command.iter().map(|word| {
        let pairs = Converter::PLACEHOLDERS.iter().zip(&values);
        pairs.fold(word.clone(), |word, (name, value)| {
            word.replace(name, value)
        })
    });
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words);

    let most_bytes = target.most_bytes;
    let watch = |_| match fs::metadata(&output_path) {
        Ok(file) if file.len() > most_bytes as u64 => Err(Failure::TooLarge(most_bytes)),
        _ => Ok(()),
    };
    let printed = child::run(&mut command, piped, most_bytes, settings.timeout, watch).await;
    let body = blocking(move || {
        let _removed_afterwards = folder;
        match printed? {
            _ if has_output_file => read(&output_path, most_bytes),
            printed => Ok(printed),
        }
    })
    .await?;
    if body.is_empty() {
        return Err(Failure::NoResult);
    }
    Ok(Change::Replaced {
        media_type: converter.media_type.clone(),
        extension: converter.extension.clone(),
        body: body.into(),
    })
}

fn read(path: &Path, most_bytes: usize) -> Result<Vec<u8>, Failure> {
    let file = File::open(path).map_err(|_| Failure::NoResult)?;
    let mut body = Vec::new();
    file.take(most_bytes as u64 + 1).read_to_end(&mut body)?;
    if body.len() > most_bytes {
        return Err(Failure::TooLarge(most_bytes));
    }
    body.shrink_to_fit();
    Ok(body)
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    spawn_blocking(work).await.map_err(io::Error::other)?
}
