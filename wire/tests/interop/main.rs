//! Third-party samples and tools judge the codecs.
#![cfg(test)]

mod mail;
mod mm1;
mod mm7;
mod mmap;

use std::path::PathBuf;

/// The folder of third-party samples. The suite fails without it.
fn samples() -> PathBuf {
    let folder = std::env::var_os("MMSC_SAMPLES").expect("MMSC_SAMPLES names the samples folder");
    let folder = PathBuf::from(folder);
    assert!(
        folder.join("xsd").is_dir(),
        "{} holds no samples",
        folder.display()
    );
    folder
}
