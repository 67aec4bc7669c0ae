//! The GSM 7-bit default alphabet and its extension table.

pub(super) const ESCAPE: u8 = 0x1b;

/// An escape that leads nowhere shows as a space.
#[rustfmt::skip]
const BASIC: [char; 128] = [
    '@', '£', '$', '¥', 'è', 'é', 'ù', 'ì', 'ò', 'Ç', '\n', 'Ø', 'ø', '\r', 'Å', 'å',
    'Δ', '_', 'Φ', 'Γ', 'Λ', 'Ω', 'Π', 'Ψ', 'Σ', 'Θ', 'Ξ', ' ', 'Æ', 'æ', 'ß', 'É',
    ' ', '!', '"', '#', '¤', '%', '&', '\'', '(', ')', '*', '+', ',', '-', '.', '/',
    '0', '1', '2', '3', '4', '5', '6', '7', '8', '9', ':', ';', '<', '=', '>', '?',
    '¡', 'A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J', 'K', 'L', 'M', 'N', 'O',
    'P', 'Q', 'R', 'S', 'T', 'U', 'V', 'W', 'X', 'Y', 'Z', 'Ä', 'Ö', 'Ñ', 'Ü', '§',
    '¿', 'a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i', 'j', 'k', 'l', 'm', 'n', 'o',
    'p', 'q', 'r', 's', 't', 'u', 'v', 'w', 'x', 'y', 'z', 'ä', 'ö', 'ñ', 'ü', 'à',
];

const EXTENSION: [(u8, char); 10] = [
    (0x0a, '\u{c}'),
    (0x14, '^'),
    (0x28, '{'),
    (0x29, '}'),
    (0x2f, '\\'),
    (0x3c, '['),
    (0x3d, '~'),
    (0x3e, ']'),
    (0x40, '|'),
    (0x65, '€'),
];

/// Appends one or two septets. `None` if the alphabet lacks the character.
pub(super) fn encode(letter: char, out: &mut Vec<u8>) -> Option<()> {
    if BASIC.get(letter as usize) == Some(&letter) {
        out.push(letter as u8);
    } else if let Some(code) = BASIC.iter().position(|known| *known == letter) {
        out.push(code as u8);
    } else {
        let (code, _) = EXTENSION.iter().find(|(_, known)| *known == letter)?;
        out.extend([ESCAPE, *code]);
    }
    Some(())
}

/// An unknown extension shows as its basic character, as the standard asks of a handset.
pub(super) fn decode(septets: &[u8]) -> String {
    let basic = |code: u8| BASIC[usize::from(code & 0x7f)];
    let mut septets = septets.iter().copied();
    let next = || match septets.next()? {
        ESCAPE => {
            let code = septets.next().unwrap_or(ESCAPE);
            let extended = EXTENSION.iter().find(|(known, _)| *known == code);
            Some(extended.map_or(basic(code), |(_, letter)| *letter))
        }
        code => Some(basic(code)),
    };
    std::iter::from_fn(next).collect()
}
