//! The files that a person names. `-` is standard input.

use std::{
    fs::File,
    io::{Read, stdin},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use bytesize::ByteSize;

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn name(path: &Path) -> String {
    match is_standard(path) {
        true => "standard input".into(),
        false => path.display().to_string(),
    }
}

pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if is_standard(path) {
        return Ok(Box::new(stdin()));
    }
    ensure!(!path.is_dir(), "cannot read {}: it is a folder", name(path));
    let file = File::open(path).with_context(|| format!("cannot read {}", name(path)))?;
    Ok(Box::new(file))
}

pub fn read(path: &Path, most_bytes: u64) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let length = open(path)?.take(most_bytes + 1).read_to_end(&mut bytes);
    let length = length.with_context(|| format!("cannot read {}", name(path)))?;
    let limit = ByteSize(most_bytes);
    ensure!(
        length as u64 <= most_bytes,
        "{} has over {limit}",
        name(path)
    );
    Ok(bytes.into())
}
