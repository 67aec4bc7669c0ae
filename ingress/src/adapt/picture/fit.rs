//! Finds the best picture within an order's limits: quality gives way first, and then size.

use std::io::Cursor;

use image::{
    AnimationDecoder, DynamicImage, Frame, ImageDecoder, ImageError, ImageFormat, ImageReader,
    Limits, codecs::gif::GifDecoder, imageops::FilterType,
};

use super::{
    encode::{self, Encoding},
    order::{Format, Order},
};

const JPEG_QUALITIES: [u8; 2] = [85, 65];
/// No picture with more pixels than this for each byte is worth a try.
const PIXELS_PER_BYTE: f64 = 32.0;
/// The finer filter takes 16 bytes for each pixel, and in larger pictures nobody sees the difference.
const FILTERED_PIXELS: u64 = 4_000_000;
/// A picture is not shrunk further than this to save bytes.
const LEAST_SIDE_PIXELS: u32 = 32;
/// An animation that must shrink further than this becomes its first frame.
const LEAST_ANIMATION_SCALE: f64 = 0.4;

#[derive(Debug, thiserror::Error)]
pub(super) enum PictureError {
    #[error("the order is malformed")]
    Order,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Codec(#[from] ImageError),
    #[error(transparent)]
    Jpeg(#[from] jpeg_encoder::EncodingError),
    #[error("{0} by {1} pixels is none, or over adaptation.picture_pixels")]
    Pixels(u32, u32),
    #[error("its pixels take {0} bytes, over half of adaptation.picture_memory")]
    Memory(u64),
    #[error("it cannot be made as small as {0} bytes")]
    NoRoom(usize),
}

pub(super) fn fit(bytes: &[u8], order: &Order) -> Result<Vec<u8>, PictureError> {
    let mut reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let source = reader.format();
    reader.limits(limits(order));
    let mut decoder = reader.into_decoder()?;
    let (width, height) = decoder.dimensions();
    if !(1..=order.most_pixels as u64).contains(&(u64::from(width) * u64::from(height))) {
        return Err(PictureError::Pixels(width, height));
    }
    // Scaling and encoding need the other half.
    if decoder.total_bytes() > order.memory_bytes as u64 / 2 {
        return Err(PictureError::Memory(decoder.total_bytes()));
    }
    let scale = first_scale(width, height, order);
    if source == Some(ImageFormat::Gif)
        && order.formats.contains(Format::Gif)
        && let Some(animation) = animation(bytes, scale, order)
    {
        return Ok(animation);
    }

    // The result has no metadata, so its pixels must be upright.
    let orientation = decoder.orientation();
    let mut picture = scaled(simplest(DynamicImage::from_decoder(decoder)?), scale);
    if let Ok(orientation) = orientation {
        picture.apply_orientation(orientation);
    }
    let is_drawing = matches!(source, Some(ImageFormat::Png | ImageFormat::Gif));
    still(
        &picture,
        &encodings(is_drawing || picture.has_alpha(), order),
        order,
    )
}

fn limits(order: &Order) -> Limits {
    let mut limits = Limits::default();
    limits.max_alloc = Some(order.memory_bytes as u64);
    limits
}

fn first_scale(width: u32, height: u32, order: &Order) -> f64 {
    let (long, short) = (f64::from(width.max(height)), f64::from(width.min(height)));
    let for_bytes = (order.most_bytes as f64 * PIXELS_PER_BYTE / (long * short)).sqrt();
    let for_long = f64::from(order.resolution.long_pixels) / long;
    let for_short = f64::from(order.resolution.short_pixels) / short;
    for_bytes.min(for_long).min(for_short).min(1.0)
}

/// The size of a file goes roughly with its area.
fn next_scale(scale: f64, size_bytes: usize, order: &Order) -> f64 {
    scale * (0.95 * (order.most_bytes as f64 / size_bytes as f64).sqrt()).clamp(0.25, 0.9)
}

/// In the order in which to try them. JPEG blurs drawings and has no transparency.
fn encodings(prefers_lossless: bool, order: &Order) -> Vec<Encoding> {
    let has_jpeg = order.formats.contains(Format::Jpeg);
    let others = [
        (Format::Png, Encoding::Png),
        (Format::Gif, Encoding::Gif),
        (Format::WebP, Encoding::WebP),
        (Format::Bmp, Encoding::Bmp),
    ];
    let other = others
        .into_iter()
        .find(|(format, _)| order.formats.contains(*format))
        .filter(|(format, _)| !has_jpeg || prefers_lossless && *format != Format::Bmp);
    let jpegs = JPEG_QUALITIES.map(|quality| Encoding::Jpeg { quality });
    let jpegs = jpegs.into_iter().filter(|_| has_jpeg);
    other
        .map(|(_, encoding)| encoding)
        .into_iter()
        .chain(jpegs)
        .collect()
}

fn still(
    largest: &DynamicImage,
    encodings: &[Encoding],
    order: &Order,
) -> Result<Vec<u8>, PictureError> {
    let mut scale = 1.0;
    loop {
        let smaller = (scale < 1.0).then(|| scaled(largest.clone(), scale));
        let picture = smaller.as_ref().unwrap_or(largest);
        let mut least_bytes = usize::MAX;
        for encoding in encodings {
            let file = encode::still(picture, *encoding)?;
            if file.len() <= order.most_bytes {
                return Ok(file);
            }
            least_bytes = least_bytes.min(file.len());
        }
        if picture.width().max(picture.height()) <= LEAST_SIDE_PIXELS {
            return Err(PictureError::NoRoom(order.most_bytes));
        }
        scale = next_scale(scale, least_bytes, order);
    }
}

/// None for a single frame, and for an animation that is damaged or cannot be made to fit.
fn animation(bytes: &[u8], first_scale: f64, order: &Order) -> Option<Vec<u8>> {
    let mut decoder = GifDecoder::new(Cursor::new(bytes)).ok()?;
    decoder.set_limits(limits(order)).ok()?;
    let pixels = usize::try_from(decoder.total_bytes() / 4).ok()?;
    // Four bytes a pixel, in half of the memory.
    let most_frames = order
        .most_pixels
        .min(order.memory_bytes / 8)
        .checked_div(pixels)?;
    let loops = decoder.loop_count();
    let mut frames = Vec::new();
    for frame in decoder.into_frames() {
        if frames.len() == most_frames {
            return None;
        }
        frames.push(scaled_frame(frame.ok()?, first_scale));
    }
    let mut scale = 1.0;
    while frames.len() > 1 && scale >= LEAST_ANIMATION_SCALE {
        let smaller = frames
            .iter()
            .map(|frame| scaled_frame(frame.clone(), scale));
        let file = encode::animation(smaller, loops).ok()?;
        if file.len() <= order.most_bytes {
            return Some(file);
        }
        scale = next_scale(scale, file.len(), order);
    }
    None
}

fn scaled_frame(frame: Frame, scale: f64) -> Frame {
    let delay = frame.delay();
    let picture = scaled(frame.into_buffer().into(), scale);
    Frame::from_parts(picture.into_rgba8(), 0, 0, delay)
}

/// Eight bits a channel, and an alpha channel only if something shows through.
fn simplest(picture: DynamicImage) -> DynamicImage {
    if picture.has_alpha() {
        let pixels = picture.into_rgba8();
        let is_opaque = pixels.pixels().all(|pixel| pixel[3] == u8::MAX);
        let picture = DynamicImage::from(pixels);
        if is_opaque {
            return picture.into_rgb8().into();
        }
        picture
    } else if picture.color().has_color() {
        picture.into_rgb8().into()
    } else {
        picture.into_luma8().into()
    }
}

fn scaled(mut picture: DynamicImage, scale: f64) -> DynamicImage {
    let side = |pixels: u32| ((f64::from(pixels) * scale).round() as u32).max(1);
    let (width, height) = (side(picture.width()), side(picture.height()));
    if (width, height) == (picture.width(), picture.height()) {
        return picture;
    }
    // Or the colours of invisible pixels would bleed into their neighbours.
    weigh_by_alpha(&mut picture, |value, alpha| (value * alpha + 127) / 255);
    // Averaging needs no memory but for its result, so it does most of a long way.
    if scale < 0.4 && width.min(height) > 1 {
        picture = picture.thumbnail_exact(2 * width, 2 * height);
    }
    picture = if u64::from(picture.width()) * u64::from(height) > FILTERED_PIXELS {
        picture.thumbnail_exact(width, height)
    } else {
        picture.resize_exact(width, height, FilterType::CatmullRom)
    };
    weigh_by_alpha(&mut picture, |value, alpha| value * 255 / alpha.max(1));
    picture
}

fn weigh_by_alpha(picture: &mut DynamicImage, weigh: fn(u32, u32) -> u32) {
    for pixel in picture
        .as_mut_rgba8()
        .into_iter()
        .flat_map(|pixels| pixels.pixels_mut())
    {
        let [colours @ .., alpha] = &mut pixel.0;
        for value in colours {
            *value = weigh((*value).into(), (*alpha).into()).min(255) as u8;
        }
    }
}
