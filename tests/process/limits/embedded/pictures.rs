//! Small files that decode to gigabytes.

use std::{
    fs,
    io::Cursor,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use image::{ImageFormat, RgbImage};
use mmsc_loadtest::Part;
use rustix::process::Pid;

use super::memory::{MemoryCap, peak_bytes};
use crate::{
    adaptation::{BASIC, fetch_as, parts, start},
    harness::{Server, Setup},
    support::*,
};

/// The start of a zlib stream, in which every zero byte that follows stands for 1,032 of them.
const ZEROS: &[u8] = b"\x78\xda\xed\xc1\x31\x01\0\0\0\xc2\xa0\xf5\x4f\x6d\x08\x5f\xa0\0";

fn file(format: ImageFormat, width: u32, height: u32) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let pixels = RgbImage::new(width, height);
    pixels.write_to(&mut file, format).unwrap();
    file.into_inner()
}

/// A small picture, with `patch` written over it so far from the start of `mark`.
fn patched(format: ImageFormat, mark: &[u8], offset: usize, patch: &[u8]) -> Vec<u8> {
    let mut file = file(format, 200, 8);
    let at = file.windows(mark.len()).position(|bytes| bytes == mark);
    file[at.unwrap() + offset..][..patch.len()].copy_from_slice(patch);
    file
}

fn png_chunk(pieces: &[&[u8]]) -> Vec<u8> {
    let body = pieces.concat();
    let step = |sum: u32, _| (sum >> 1) ^ ((sum & 1) * 0xedb8_8320);
    let table: Vec<u32> = (0..256).map(|byte| (0..8).fold(byte, step)).collect();
    let add = |sum: u32, byte: &u8| (sum >> 8) ^ table[usize::from(sum as u8 ^ byte)];
    let (length, checksum) = (body.len() as u32 - 4, !body.iter().fold(!0, add));
    [&length.to_be_bytes(), &body[..], &checksum.to_be_bytes()].concat()
}

/// With two gigabytes of zeros in a chunk that begins with `start`.
fn png(side: u32, start: &[u8]) -> Vec<u8> {
    let (small, side) = (file(ImageFormat::Png, 200, 200), side.to_be_bytes());
    let header = png_chunk(&[b"IHDR", &side, &side, &[8, 2, 0, 0, 0]]);
    let bomb = png_chunk(&[start, ZEROS, &vec![0; 2_000_000]]);
    [&small[..8], &header, &bomb, &small[8 + header.len()..]].concat()
}

fn gif(screen: u16, frame: u16) -> Vec<u8> {
    let [screen, frame] = [screen, frame].map(|side| side.to_le_bytes().repeat(2));
    let palette = b"\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0";
    [
        &b"GIF89a"[..],
        &screen,
        palette,
        &frame,
        b"\0\x02\x02D\x01\0;",
    ]
    .concat()
}

/// Of one colour, which takes no bits for each pixel.
fn webp(side: u32) -> Vec<u8> {
    let sides = (side - 1) | ((side - 1) << 14);
    patched(ImageFormat::WebP, b"VP8L", 9, &sides.to_le_bytes())
}

fn webp_on_a_small_canvas(side: u32) -> Vec<u8> {
    let canvas = b"WEBPVP8X\x0a\0\0\0\0\0\0\0\xc7\0\0\xc7\0\0";
    let body = [canvas, &webp(side)[12..]].concat();
    [b"RIFF", &(body.len() as u32).to_le_bytes(), &body[..]].concat()
}

fn jpeg(side: u16) -> Vec<u8> {
    patched(
        ImageFormat::Jpeg,
        b"\xff\xc0",
        5,
        &side.to_be_bytes().repeat(2),
    )
}

fn bmp(side: u32) -> Vec<u8> {
    patched(ImageFormat::Bmp, b"BM", 18, &side.to_le_bytes().repeat(2))
}

/// The most that any child of the process is seen to have held.
fn watch_children(parent: Pid, is_over: &AtomicBool) -> usize {
    let mut most_bytes = 0;
    while !is_over.load(Relaxed)
        && let Ok(threads) = fs::read_dir(format!("/proc/{parent}/task"))
    {
        for thread in threads.flatten() {
            let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            let peaks = children.split_whitespace().filter_map(peak_bytes);
            most_bytes = peaks.fold(most_bytes, usize::max);
        }
        thread::sleep(Duration::from_millis(5));
    }
    most_bytes
}

/// What a small handset gets beside the text of a message with this picture.
async fn served(server: &Server, index: usize, picture: Vec<u8>) -> Vec<Part> {
    let text = Part::new("text/plain", "a.txt", "Hello");
    let content = [text.clone(), Part::new("image/png", "a.png", picture)];
    server.accept(&message_to(index).parts(content)).await;
    let mut parts = parts(&fetch_as(server, index, BASIC).await);
    assert_eq!(parts.remove(0), text);
    parts
}

#[tokio::test]
async fn a_picture_of_any_format_that_decodes_to_gigabytes_costs_only_itself() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let mut server = start(Setup::new().set("adaptation.picture_memory", "'48 MiB'")).await;
    let cap = MemoryCap::new(&mut server, 48).await;
    let process = server.process().pid();
    let watcher = thread::spawn(move || watch_children(process, &IS_OVER));

    let (pixels, memory) = ("adaptation.picture_pixels", "adaptation.picture_memory");
    let cases = [
        (png(25_000, b"IDAT"), pixels),
        (gif(65_535, 65_535), pixels),
        (jpeg(65_000), pixels),
        (webp(16_383), pixels),
        (bmp(65_000), pixels),
        (png(7_000, b"IDAT"), memory),
        (gif(7_000, 7_000), memory),
        (jpeg(7_000), memory),
        (webp(7_000), memory),
        (bmp(7_000), memory),
        // These have a header that gives nothing away.
        (gif(200, 65_535), memory),
        (webp_on_a_small_canvas(16_383), "cannot be adapted"),
    ];
    for (index, (picture, cause)) in cases.into_iter().enumerate() {
        let size = format!("size_bytes={} ", picture.len());
        assert_eq!(served(&server, index, picture).await, [], "case {index}");
        server.wait_for_line(&[&size, cause]).await;
    }
    // A decoder may give up, or pass over what the pixels do not need.
    for (index, start) in (20..).zip([&b"iCCPa\0\0"[..], b"zTXta\0\0", b"IDAT"]) {
        for part in served(&server, index, png(200, start)).await {
            assert!(part.bytes.len() < 10_000);
        }
    }

    cap.assert_held("the pictures");
    IS_OVER.store(true, Relaxed);
    let most_bytes = watcher.join().unwrap();
    assert!((1..256 << 20).contains(&most_bytes), "{most_bytes}");
}

#[tokio::test]
async fn picture_pixels() {
    let setup = Setup::new().set("adaptation.picture_pixels", 400);
    let server = start(setup).await;
    assert_eq!(
        served(&server, 0, file(ImageFormat::Png, 400, 1))
            .await
            .len(),
        1
    );
    assert_eq!(served(&server, 1, file(ImageFormat::Png, 401, 1)).await, []);
    server.wait_for_line(&["adaptation.picture_pixels"]).await;
}
