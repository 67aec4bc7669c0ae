use std::io::Cursor;

use image::{
    AnimationDecoder, Delay, DynamicImage, Frame, GenericImageView, ImageFormat, Rgb, RgbImage,
    Rgba, RgbaImage, codecs::gif::GifDecoder, metadata::LoopCount,
};

use super::{fit::fit, *};

const RED: [u8; 4] = [255, 0, 0, 255];
const BLUE: [u8; 4] = [0, 0, 255, 255];
const WHITE: [u8; 4] = [255; 4];
const SOURCES: [ImageFormat; 5] = [
    ImageFormat::Jpeg,
    ImageFormat::Png,
    ImageFormat::Gif,
    ImageFormat::WebP,
    ImageFormat::Bmp,
];

fn order(formats: &[Format], resolution: &str, most_bytes: usize) -> Order {
    Order {
        formats: Formats::of(formats.iter().copied()),
        resolution: resolution.parse().unwrap(),
        most_bytes,
        most_pixels: 1_000_000,
        memory_bytes: 64 << 20,
    }
}

/// 96 by 48 pixels.
fn halves(left: [u8; 4], right: [u8; 4]) -> RgbaImage {
    RgbaImage::from_fn(96, 48, |x, _| Rgba(if x < 48 { left } else { right }))
}

fn noise(width: u32, height: u32, seed: u32) -> RgbImage {
    let mut state = seed;
    RgbImage::from_fn(width, height, |_, _| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let [red, green, blue, _] = state.to_be_bytes();
        Rgb([red, green, blue])
    })
}

fn file(picture: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.into().write_to(&mut file, format).unwrap();
    file.into_inner()
}

fn fitted(source: &[u8], order: &Order) -> (Format, DynamicImage) {
    let file = fit(source, order).unwrap();
    assert!(file.len() <= order.most_bytes);
    let picture = image::load_from_memory(&file).unwrap();
    (probe(&file).unwrap().format, picture)
}

#[track_caller]
fn assert_near(picture: &DynamicImage, (x, y): (u32, u32), expected: [u8; 4]) {
    let found = picture.get_pixel(x, y).0;
    let is_near = found
        .iter()
        .zip(expected)
        .all(|(found, expected)| found.abs_diff(expected) < 24);
    assert!(is_near, "{found:?} at {x}, {y} is not {expected:?}");
}

#[test]
fn every_format_becomes_every_other_in_proportion() {
    for source in SOURCES {
        let source = file(halves(RED, BLUE), source);
        assert_eq!(probe(&source).unwrap().sides, Some((96, 48)));
        for wanted in Format::ALL {
            let order = order(&[wanted], "30x32", 10_000);
            assert_eq!(Order::read(&order.to_string()), Some(order));
            let (format, picture) = fitted(&source, &order);
            assert_eq!((format, picture.dimensions()), (wanted, (32, 16)));
            assert_near(&picture, (4, 8), RED);
            assert_near(&picture, (28, 8), BLUE);
        }
    }
}

#[test]
fn a_picture_is_never_enlarged_and_never_loses_a_side() {
    let order = order(&Format::ALL, "160x120", 50_000);
    for (before, after) in [
        ((9, 7), (9, 7)),
        ((1, 1600), (1, 160)),
        ((1600, 3), (160, 1)),
    ] {
        let source = file(noise(before.0, before.1, 1), ImageFormat::Png);
        assert_eq!(fitted(&source, &order).1.dimensions(), after);
    }
}

#[test]
fn a_photograph_is_turned_as_its_metadata_says() {
    let pixels = DynamicImage::from(halves(RED, BLUE)).into_rgb8();
    // The value of the tag, the size upright, and a place in what was the left half.
    for (turn, sides, red) in [
        (1, (48, 24), (4, 12)),
        (2, (48, 24), (44, 12)),
        (3, (48, 24), (44, 12)),
        (6, (24, 48), (12, 4)),
        (8, (24, 48), (12, 44)),
    ] {
        let mut source = Vec::new();
        let mut encoder = jpeg_encoder::Encoder::new(&mut source, 90);
        let tag = b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0";
        let metadata = [&tag[..], &[turn], &[0; 6]].concat();
        encoder.add_exif_metadata(&metadata).unwrap();
        encoder
            .encode(&pixels, 96, 48, jpeg_encoder::ColorType::Rgb)
            .unwrap();
        let (format, picture) = fitted(&source, &order(&Format::ALL, "48x40", 10_000));
        assert_eq!((format, picture.dimensions()), (Format::Jpeg, sides));
        assert_near(&picture, red, RED);
    }
}

#[test]
fn transparency_is_kept_where_it_can_be_and_else_is_white() {
    let source = file(halves([0, 255, 0, 0], RED), ImageFormat::WebP);
    for kept in [Format::Png, Format::Gif] {
        let (format, picture) = fitted(&source, &order(&[Format::Jpeg, kept], "31x31", 10_000));
        assert_eq!(format, kept);
        assert_eq!(picture.get_pixel(2, 8)[3], 0);
        assert_near(&picture, (28, 8), RED);
        let has_fringe = picture
            .pixels()
            .any(|(.., pixel)| pixel[3] > 64 && pixel[1] > 8);
        assert!(!has_fringe);
    }
    let (format, picture) = fitted(
        &source,
        &order(&[Format::Jpeg, Format::Bmp], "48x48", 10_000),
    );
    assert_eq!(format, Format::Jpeg);
    assert_near(&picture, (4, 8), WHITE);
}

#[test]
fn quality_gives_way_before_size_until_nothing_is_left() {
    let source = file(noise(128, 96, 1), ImageFormat::Png);
    let within = |most_bytes| {
        let (format, picture) = fitted(&source, &order(&Format::ALL, "640x480", most_bytes));
        (format, picture.width())
    };
    assert_eq!(within(50_000), (Format::Png, 128));
    assert_eq!(within(15_000), (Format::Jpeg, 128));
    assert!(matches!(within(2_500), (Format::Jpeg, 48..128)));
    let error = fit(&source, &order(&Format::ALL, "640x480", 300));
    assert!(matches!(error, Err(PictureError::NoRoom(300))));
}

#[test]
fn an_animation_keeps_its_frames_while_they_fit() {
    let delay = Delay::from_numer_denom_ms(250, 1);
    let frame = |colour| Frame::from_parts(halves(colour, WHITE), 0, 0, delay);
    let frames = [RED, BLUE, RED].map(frame).into_iter();
    let source = encode::animation(frames, LoopCount::Infinite).unwrap();
    let frames_within = |order: Order| {
        let decoder = GifDecoder::new(Cursor::new(fit(&source, &order).unwrap())).unwrap();
        decoder.into_frames().collect_frames().unwrap()
    };
    let order = order(&[Format::Jpeg, Format::Gif], "48x48", 10_000);
    let frames = frames_within(order);
    assert_eq!(frames.len(), 3);
    assert_eq!(
        (frames[1].delay(), frames[1].buffer().dimensions()),
        (delay, (48, 24))
    );
    assert_near(&frames[1].buffer().clone().into(), (4, 4), BLUE);

    let most_pixels = 2 * 96 * 48;
    let frames = frames_within(Order {
        most_pixels,
        ..order
    });
    assert_eq!(frames.len(), 1);
    assert_near(&frames[0].buffer().clone().into(), (4, 4), RED);
}

#[test]
fn a_picture_past_a_limit_or_cut_short_is_refused() {
    let order = order(&Format::ALL, "48x48", 10_000);
    let mut vast = file(halves(RED, BLUE), ImageFormat::Gif);
    vast[6..10].fill(0xff);
    assert!(matches!(
        fit(&vast, &order),
        Err(PictureError::Pixels(65_535, 65_535))
    ));
    let most_pixels = usize::MAX;
    let refused = fit(
        &vast,
        &Order {
            most_pixels,
            ..order
        },
    );
    assert!(matches!(refused, Err(PictureError::Memory(_))));

    for format in SOURCES {
        let source = file(noise(16, 16, 1), format);
        assert!(fit(&source[..40], &order).is_err(), "{format:?}");
    }
}

#[test]
fn the_pixels_may_take_half_of_the_memory() {
    let source = file(noise(100, 100, 1), ImageFormat::Bmp);
    let within = |memory_bytes| {
        let order = order(&[Format::Jpeg], "48x48", 10_000);
        fit(
            &source,
            &Order {
                memory_bytes,
                ..order
            },
        )
    };
    assert!(within(60_000).is_ok());
    assert!(matches!(within(59_999), Err(PictureError::Memory(30_000))));
}

/// Only the probe runs in the server's own process.
#[test]
fn the_probe_survives_any_damage_to_a_header() {
    for format in SOURCES {
        let source = file(noise(16, 16, 1), format);
        for place in 0..200 {
            let is_known = probe(&source[..place]).is_some();
            assert_eq!(is_known, place >= 12, "{format:?} cut at {place}");
            for value in [0, 1, 12, 0x80, 0xd8, 0xd9, 0xff] {
                let mut damaged = source.clone();
                damaged[place] = value;
                assert!(probe(&damaged).is_some() || place < 12);
            }
        }
    }
    let mut top_down = file(noise(16, 8, 1), ImageFormat::Bmp);
    top_down[22..26].copy_from_slice(&(-8i32).to_le_bytes());
    assert_eq!(probe(&top_down).unwrap().sides, Some((16, 8)));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_process_that_outgrows_its_memory_is_ended() {
    let run = async |seconds, most_bytes| {
        let (timeout, mut command) = (Adaptation::default().timeout, Command::new("sleep"));
        let watch = |id| check_memory(id, most_bytes);
        child::run(command.arg(seconds), Bytes::new(), 1, timeout, watch).await
    };
    assert!(run("0.1", 64 << 20).await.is_ok());
    assert!(matches!(run("60", 4096).await, Err(Failure::OverLimit(_))));
}
