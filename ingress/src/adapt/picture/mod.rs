//! Pictures. The server reads only their first bytes; a second process of this binary decodes them.

mod encode;
mod fit;
mod order;

use std::{
    io::{self, Read, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use bytes::Bytes;
use imagesize::ImageType;
use mmsc_config::Adaptation;
use mmsc_wire::smil::Change;
use rustix::process::Pid;
use tokio::process::Command;

pub(super) use self::order::Formats;
use self::{
    fit::PictureError,
    order::{Format, Order},
};
use super::{
    child::{self, Failure},
    conversions::Target,
};

/// The subcommand of the binary that calls [`convert_picture`].
const SUBCOMMAND: &str = "convert-picture";

pub(super) struct Found {
    pub format: Format,
    /// Width and height, unless the header is damaged.
    pub sides: Option<(usize, usize)>,
}

/// What the bytes say that they are, whatever their label.
pub(super) fn probe(body: &[u8]) -> Option<Found> {
    let format = match imagesize::image_type(body).ok()? {
        ImageType::Jpeg => Format::Jpeg,
        ImageType::Png => Format::Png,
        ImageType::Gif => Format::Gif,
        ImageType::Webp => Format::WebP,
        ImageType::Bmp => Format::Bmp,
        _ => return None,
    };
    let sides = imagesize::blob_size(body).ok().map(|size| match format {
        // The oldest header has both sides where the others have the width.
        Format::Bmp if body.get(14) == Some(&12) => (size.width & 0xffff, size.width >> 16),
        // Rows from the top down make the height negative.
        Format::Bmp => (size.width, (size.height as i32).unsigned_abs() as usize),
        _ => (size.width, size.height),
    });
    Some(Found { format, sides })
}

pub(super) async fn convert(
    body: Bytes,
    formats: Formats,
    target: Target,
    settings: &Adaptation,
) -> Result<Change, Failure> {
    let order = Order {
        formats,
        resolution: target.resolution,
        most_bytes: target.most_bytes,
        most_pixels: settings.picture_pixels.get(),
        memory_bytes: settings.picture_memory.bytes(),
    };
    let sides = probe(&body).and_then(|found| found.sides);
    if sides.is_some_and(|(width, height)| width.saturating_mul(height) > order.most_pixels) {
        return Err(Failure::OverLimit("picture_pixels"));
    }
    let watch = |id| check_memory(id, order.memory_bytes);
    let mut command = Command::new(own_program()?);
    command.arg0("mmsc").args([SUBCOMMAND, &order.to_string()]);
    let body = child::run(
        &mut command,
        body,
        order.most_bytes,
        settings.timeout,
        watch,
    )
    .await?;
    let format = probe(&body).ok_or(Failure::NoResult)?.format;
    Ok(Change::Replaced {
        media_type: format.media_type().to_owned(),
        extension: format.extension().to_owned(),
        body: body.into(),
    })
}

/// On Linux, the binary that runs, even if an upgrade has replaced its file.
fn own_program() -> io::Result<PathBuf> {
    match Path::new("/proc/self/exe") {
        link if link.is_symlink() => Ok(link.into()),
        _ => std::env::current_exe(),
    }
}

/// Decoders do not count all that they allocate.
fn check_memory(id: Pid, most_bytes: usize) -> Result<(), Failure> {
    match resident_bytes(id) {
        Some(bytes) if bytes > most_bytes => Err(Failure::OverLimit("picture_memory")),
        _ => Ok(()),
    }
}

/// None where the system does not say.
fn resident_bytes(id: Pid) -> Option<usize> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", id.as_raw_pid())).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"))?;
    let kibibytes: usize = line.split_whitespace().next()?.parse().ok()?;
    kibibytes.checked_mul(1024)
}

/// The whole life of the second process: a picture from standard input to standard output.
pub fn convert_picture(order: &str) -> ExitCode {
    let convert = || -> Result<(), PictureError> {
        let order = Order::read(order).ok_or(PictureError::Order)?;
        let mut picture = Vec::new();
        io::stdin().read_to_end(&mut picture)?;
        let mut out = io::stdout();
        out.write_all(&fit::fit(&picture, &order)?)?;
        Ok(out.flush()?)
    };
    convert().map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

#[cfg(test)]
mod tests;
