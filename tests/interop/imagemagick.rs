//! ImageMagick writes pictures in the forms that cameras and editors use, and judges what handsets get.

use std::{fs, path::Path, process::Command};

use mmsc_loadtest::{Behaviour, Number, Part, Submit};
use mmsc_wire::mm1;
use tempfile::TempDir;

use crate::{
    harness::{Server, Setup, found, http},
    output_of,
};

/// 120 by 80: red at the top left, blue to its right, and lime below.
const DRAWING: &str = "( -size 60x40 xc:red xc:blue +append ) -size 120x40 xc:lime -append +repage";
/// The format, the size, and which channels are lit in each of the three areas.
const SUMMARY: &str = "%m %wx%h %[fx:p{8,8}.r>0.8 && p{8,8}.g<0.2]%[fx:p{52,8}.b>0.8 && p{52,8}.r<0.2]%[fx:p{30,32}.g>0.8 && p{30,32}.b<0.2];";
const FORMATS: [&str; 5] = ["jpeg", "png", "gif", "webp", "bmp"];

async fn magick(folder: &Path, arguments: &str, more: &[&str]) -> String {
    let mut command = Command::new("convert");
    command.current_dir(folder).arg("-regard-warnings");
    command.args(arguments.split_whitespace()).args(more);
    output_of(command).await
}

/// What ImageMagick sees in the file as a handset that takes only `format` gets it.
async fn judge(server: &Server, index: usize, format: &str) -> String {
    let notified = async || {
        server
            .network
            .handsets
            .notifications(Number::nth(index))
            .pop()
    };
    let url = found("the handset is notified", notified).await.url;
    let answer = http::get(server.mm1, url.path(), &[("User-Agent", format)]).await;
    let (head, bytes) = mm1::decode(answer.body).unwrap().parts.pop().unwrap();
    assert_eq!(head.media_type, format!("image/{format}"), "{index}");
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("got"), bytes).unwrap();
    magick(
        folder.path(),
        "got -coalesce -auto-orient -format",
        &[SUMMARY, "info:"],
    )
    .await
}

#[tokio::test]
async fn its_pictures_are_read_and_ours_are_valid_upright_and_in_their_colours() {
    let rule = |format| {
        format!(
            "[[adaptation.handset]]\nuser_agent = '{format}'\n\
             max_resolution = '60x60'\nmedia_types = ['image/{format}']\n"
        )
    };
    let server = Setup::new()
        .tables(&FORMATS.map(rule).concat())
        .start()
        .await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let folder = TempDir::new().unwrap();
    let sources = [
        ("jpeg", "jpeg:a"),
        ("jpeg", "-interlace Plane -sampling-factor 4:2:0 jpeg:a"),
        ("jpeg", "-colorspace CMYK jpeg:a"),
        ("png", "png8:a"),
        ("png", "-interlace PNG png48:a"),
        ("png", "png32:a"),
        ("gif", "-interlace GIF gif:a"),
        ("webp", "-quality 80 webp:a"),
        ("webp", "-define webp:lossless=true webp:a"),
        ("webp", "( +clone -flop ) webp:a"),
        ("bmp", "bmp:a"),
        ("bmp", "-type Palette -compress RLE bmp3:a"),
        ("bmp", "-type TrueColor bmp2:a"),
        ("gif", "( +clone ) -loop 0 gif:a"),
    ];
    for (index, (name, options)) in sources.into_iter().enumerate() {
        magick(folder.path(), &format!("{DRAWING} {options}"), &[]).await;
        let bytes = fs::read(folder.path().join("a")).unwrap();
        let part = Part::new(&format!("image/{name}"), "a", bytes);
        server
            .accept(&Submit::new().to(Number::nth(index)).parts([part]))
            .await;
        let is_animation = index == sources.len() - 1;
        for format in FORMATS {
            let frames = if is_animation && format == "gif" {
                2
            } else {
                1
            };
            let expected = format!("{} 60x40 111;", format.to_uppercase()).repeat(frames);
            let seen = judge(&server, index, format).await.replace("BMP3", "BMP");
            assert_eq!(seen, expected, "{options}");
        }
    }

    // A camera held upright stores the picture on its side, with a tag that says so.
    magick(folder.path(), &format!("{DRAWING} -rotate -90 jpeg:a"), &[]).await;
    let mut bytes = fs::read(folder.path().join("a")).unwrap();
    let tag =
        b"\xff\xe1\0\x22Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    bytes.splice(2..2, *tag);
    let part = Part::new("image/jpeg", "a", bytes);
    server
        .accept(&Submit::new().to(Number::nth(99)).parts([part]))
        .await;
    assert_eq!(judge(&server, 99, "jpeg").await, "JPEG 60x40 111;");
}
