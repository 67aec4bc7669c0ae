//! Replaces and removes parts, and keeps the references to them right.
//!
//! Content-IDs never change.

use std::collections::HashSet;

use bytes::Bytes;
use mmsc_proto::Part;

use super::{
    MEDIA_TYPE, file_names,
    rewrite::{Names, rewrite},
};

/// What becomes of one part.
#[derive(Clone, Debug)]
pub enum Change {
    Kept,
    Removed,
    Replaced {
        media_type: String,
        /// For its file names, if the type is another.
        extension: String,
        body: Bytes,
    },
}

/// The parts that remain. A SMIL that names a removed part and cannot be read is removed too.
pub fn revise(parts: &[(Part, Bytes)], changes: &[Change]) -> Vec<(Part, Bytes)> {
    let documents = || parts.iter().filter(|(part, _)| is_smil(part));
    // Names stay where something that may refer to them cannot be rewritten.
    let may_rename = parts
        .iter()
        .all(|(part, _)| !part.media_type.contains("html"))
        && documents().all(|(_, body)| rewrite(body, &Names::default()).is_some());

    let names = parts.iter().flat_map(|(part, _)| file_names(part));
    let mut taken: HashSet<_> = names.map(str::to_ascii_lowercase).collect();
    let mut revised: Vec<Option<(Part, Bytes)>> = Vec::with_capacity(parts.len());
    for ((part, body), change) in parts.iter().zip(changes) {
        revised.push(match change {
            Change::Kept => Some((part.clone(), body.clone())),
            Change::Removed => None,
            Change::Replaced {
                media_type,
                extension,
                body,
            } => {
                let mut part = part.clone();
                if part.media_type != *media_type {
                    part.media_type.clone_from(media_type);
                    part.parameters.retain(|parameter| parameter.name == "name");
                    if may_rename {
                        rename(&mut part, extension, &taken);
                        taken.extend(file_names(&part).map(str::to_ascii_lowercase));
                    }
                }
                Some(with_body(part, body.clone()))
            }
        });
    }

    let names = Names::new(parts, &revised);
    let has_removals = revised.iter().any(Option::is_none);
    let finish = |(part, body): &(Part, Bytes)| match is_smil(part).then(|| rewrite(body, &names)) {
        Some(Some(document)) => Some(with_body(part.clone(), document.into())),
        Some(None) if has_removals => None,
        _ => Some((part.clone(), body.clone())),
    };
    revised.iter().flatten().filter_map(finish).collect()
}

fn is_smil(part: &Part) -> bool {
    part.media_type == MEDIA_TYPE
}

fn with_body(mut part: Part, body: Bytes) -> (Part, Bytes) {
    part.size_bytes = body.len() as u64;
    // No content store has these bytes.
    part.hash.clear();
    (part, body)
}

/// Some handsets tell a file's type by its extension. `taken` is in lower case.
fn rename(part: &mut Part, extension: &str, taken: &HashSet<String>) {
    let parameters = part.parameters.iter_mut();
    let names = [part.location.as_mut(), part.file_name.as_mut()];
    let names = names.into_iter().flatten();
    for name in names.chain(parameters.map(|parameter| &mut parameter.value)) {
        let Some((stem, old)) = name.rsplit_once('.') else {
            continue;
        };
        if old.eq_ignore_ascii_case(extension) {
            continue;
        }
        let mut new = format!("{stem}.{extension}");
        let mut attempt = 0;
        while taken.contains(&new.to_ascii_lowercase()) {
            attempt += 1;
            new = format!("{stem}-{attempt}.{extension}");
        }
        *name = new;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn part(media_type: &str, location: &str, body: &[u8]) -> (Part, Bytes) {
        let part = Part {
            media_type: media_type.to_owned(),
            location: Some(location.to_owned()),
            content_id: Some(format!("id-{location}")),
            ..Part::default()
        };
        (part, Bytes::copy_from_slice(body))
    }

    fn to_jpeg() -> Change {
        Change::Replaced {
            media_type: "image/jpeg".to_owned(),
            extension: "jpg".to_owned(),
            body: Bytes::from_static(b"new"),
        }
    }

    /// With a PNG, which is changed, and a JPEG.
    fn revised(smil: &[u8], change: Change) -> Vec<(Part, Bytes)> {
        let parts = [
            part(MEDIA_TYPE, "show.smil", smil),
            part("image/png", "a &b.png", b"old"),
            part("image/jpeg", "a &b.jpg", b"other"),
        ];
        revise(&parts, &[Change::Kept, change, Change::Kept])
    }

    #[test]
    fn references_follow_a_part_to_a_name_that_no_other_has() {
        for (before, after) in [
            (
                r#"<img alt='"x"' src='a &amp;b.png' type="image/png" />"#,
                r#"<img alt="&quot;x&quot;" src="a &amp;b-1.jpg" type="image/jpeg"/>"#,
            ),
            (
                r#"<ref src="a%20%26b.png"> </ref>"#,
                r#"<ref src="a &amp;b-1.jpg"> </ref>"#,
            ),
            (
                r#"<img src="cid:a &amp;b.png"/>"#,
                r#"<img src="a &amp;b-1.jpg"/>"#,
            ),
            (
                r#"<img src="cid:id-a &amp;b.png"/>"#,
                r#"<img src="cid:id-a &amp;b.png"/>"#,
            ),
            ("<img  src='a &amp;b.jpg' />", "<img  src='a &amp;b.jpg' />"),
        ] {
            let document = |inside| format!("\u{feff}<smil>\r\n<!-- é -->{inside}\n</smil>");
            let parts = revised(document(before).as_bytes(), to_jpeg());
            assert_eq!(parts[0].1, document(after));
            let (picture, body) = &parts[1];
            assert_eq!(picture.location(), "a &b-1.jpg");
            assert_eq!(picture.content_id(), "id-a &b.png");
            assert_eq!((&*picture.media_type, &**body), ("image/jpeg", &b"new"[..]));
        }
    }

    #[test]
    fn parts_of_one_name_get_names_that_differ_in_more_than_case() {
        let parts = ["a.png", "A.png", "a.png"].map(|name| part("image/png", name, b"old"));
        let parts = revise(&parts, &[to_jpeg(), to_jpeg(), to_jpeg()]);
        let names: Vec<_> = parts.iter().map(|(part, _)| part.location()).collect();
        assert_eq!(names, ["a.jpg", "A-1.jpg", "a-2.jpg"]);
    }

    #[test]
    fn a_removed_part_leaves_no_reference_and_no_blank_slide() {
        let smil = concat!(
            r#"<smil><body><par dur="1s"> <img src="a &amp;b.png"><param/></img> </par>"#,
            r#"<par><img src="cid:id-a &amp;b.png"/><img src="a &amp;b.jpg"/></par>"#,
            "<par/></body></smil>",
        );
        let parts = revised(smil.as_bytes(), Change::Removed);
        assert_eq!(parts.len(), 2);
        assert_eq!(
            parts[0].1,
            r#"<smil><body><par><img src="a &amp;b.jpg"/></par><par/></body></smil>"#
        );
    }

    #[test]
    fn a_smil_that_cannot_be_read_keeps_its_names_or_goes() {
        for smil in [
            &b"<smil><img src='a'></smil>"[..],
            b"<\0s\0/\0>\0",
            b"<s>\xe9</s>",
            b"<s>",
        ] {
            let parts = revised(smil, to_jpeg());
            assert_eq!(parts[0].1, smil);
            assert_eq!(parts[1].0.location(), "a &b.png");
            assert_eq!(revised(smil, Change::Removed).len(), 1);
        }
    }
}
