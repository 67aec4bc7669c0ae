use std::fmt;

use crate::{Address, AddressKind, AddressList};

impl Address {
    pub const fn number(digits: u64) -> Self {
        Self {
            kind: Some(AddressKind::Number(digits)),
        }
    }

    pub fn short_code(code: impl Into<String>) -> Self {
        Self {
            kind: Some(AddressKind::ShortCode(code.into())),
        }
    }

    pub fn email(address: impl Into<String>) -> Self {
        Self {
            kind: Some(AddressKind::Email(address.into())),
        }
    }

    /// Equality, but for the case of letters.
    pub fn is_spelling_of(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (Some(AddressKind::ShortCode(one)), Some(AddressKind::ShortCode(other)))
            | (Some(AddressKind::Email(one)), Some(AddressKind::Email(other))) => {
                one.eq_ignore_ascii_case(other)
            }
            (one, other) => one == other,
        }
    }

    pub fn as_number(&self) -> Option<u64> {
        match self.kind {
            Some(AddressKind::Number(digits)) => Some(digits),
            _ => None,
        }
    }
}

/// A number is written with its `+`.
impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Some(AddressKind::Number(digits)) => write!(formatter, "+{digits}"),
            Some(AddressKind::ShortCode(text) | AddressKind::Email(text)) => {
                formatter.write_str(text)
            }
            None => Ok(()),
        }
    }
}

impl AddressList {
    /// Packs addresses that are in ascending order.
    pub fn from_sorted(addresses: &[Address]) -> Self {
        let mut list = Self {
            number_steps: Vec::with_capacity(addresses.len()),
            others: Vec::new(),
        };
        let mut previous = 0;
        for address in addresses {
            match address.as_number() {
                Some(number) => {
                    list.number_steps.push(number.wrapping_sub(previous));
                    previous = number;
                }
                None => list.others.push(address.clone()),
            }
        }
        list
    }

    pub fn len(&self) -> usize {
        self.number_steps.len() + self.others.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = Address> + '_ {
        let mut number = 0u64;
        let numbers = self.number_steps.iter().map(move |step| {
            number = number.wrapping_add(*step);
            Address::number(number)
        });
        numbers.chain(self.others.iter().cloned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packed_list_keeps_its_order() {
        let mut addresses = vec![
            Address::email("a@example.net"),
            Address::number(447700900999),
            Address::short_code("12345"),
            Address::number(447700900001),
        ];
        addresses.sort();
        let list = AddressList::from_sorted(&addresses);
        assert_eq!(list.number_steps, [447700900001, 998]);
        assert_eq!(list.iter().collect::<Vec<_>>(), addresses);
    }
}
