//! Writes pictures in the plainest form of each format, which old handsets read.

use std::io::Cursor;

use image::{
    DynamicImage, Frame, ImageFormat, Rgb, RgbImage, RgbaImage,
    codecs::{
        gif::{GifEncoder, Repeat},
        png::{CompressionType, FilterType, PngEncoder},
    },
    metadata::LoopCount,
};
use jpeg_encoder::{ColorType, SamplingFactor};

use super::fit::PictureError;

/// From 1, which finds the best palette, to 30.
const PALETTE_SPEED: i32 = 20;

#[derive(Clone, Copy, Debug)]
pub(super) enum Encoding {
    Jpeg { quality: u8 },
    Png,
    Gif,
    WebP,
    Bmp,
}

pub(super) fn still(picture: &DynamicImage, encoding: Encoding) -> Result<Vec<u8>, PictureError> {
    let mut file = Vec::new();
    match encoding {
        Encoding::Jpeg { quality } => {
            let (width, height) = (picture.width(), picture.height());
            let side = |side: u32| {
                side.try_into()
                    .map_err(|_| PictureError::Pixels(width, height))
            };
            let mut encoder = jpeg_encoder::Encoder::new(&mut file, quality);
            encoder.set_sampling_factor(SamplingFactor::R_4_2_0);
            encoder.encode(
                &on_white(picture),
                side(width)?,
                side(height)?,
                ColorType::Rgb,
            )?;
        }
        Encoding::Png => picture.write_with_encoder(PngEncoder::new_with_quality(
            &mut file,
            CompressionType::Default,
            FilterType::Adaptive,
        ))?,
        Encoding::Gif => GifEncoder::new_with_speed(&mut file, PALETTE_SPEED)
            .encode_frame(Frame::new(clear_or_opaque(picture.to_rgba8())))?,
        Encoding::WebP => picture.write_to(Cursor::new(&mut file), ImageFormat::WebP)?,
        Encoding::Bmp => {
            on_white(picture).write_to(&mut Cursor::new(&mut file), ImageFormat::Bmp)?
        }
    }
    Ok(file)
}

pub(super) fn animation(
    frames: impl Iterator<Item = Frame>,
    loops: LoopCount,
) -> Result<Vec<u8>, PictureError> {
    let mut file = Vec::new();
    let mut encoder = GifEncoder::new_with_speed(&mut file, PALETTE_SPEED);
    encoder.set_repeat(match loops {
        LoopCount::Infinite => Repeat::Infinite,
        LoopCount::Finite(count) => Repeat::Finite(count.get().try_into().unwrap_or(u16::MAX)),
    })?;
    for frame in frames {
        let delay = frame.delay();
        let pixels = clear_or_opaque(frame.into_buffer());
        encoder.encode_frame(Frame::from_parts(pixels, 0, 0, delay))?;
    }
    drop(encoder);
    Ok(file)
}

fn on_white(picture: &DynamicImage) -> RgbImage {
    let Some(pixels) = picture.as_rgba8() else {
        return picture.to_rgb8();
    };
    RgbImage::from_fn(pixels.width(), pixels.height(), |x, y| {
        let [colours @ .., alpha] = pixels.get_pixel(x, y).0.map(u32::from);
        Rgb(colours.map(|value| ((value * alpha + 255 * (255 - alpha)) / 255) as u8))
    })
}

/// A GIF has one transparent colour, and nothing between that and opaque.
fn clear_or_opaque(mut pixels: RgbaImage) -> RgbaImage {
    for pixel in pixels.pixels_mut() {
        pixel.0 = match pixel.0 {
            [.., 0..128] => [0; 4],
            [red, green, blue, _] => [red, green, blue, u8::MAX],
        };
    }
    pixels
}
