use crate::Table;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// A condition of a commit did not hold, and nothing of it was written.
    #[error("a row of `{}` was changed by somebody else", .0.name())]
    Conflict(Table),
    /// The environment failed. A write that ends so may still have taken effect.
    #[error("{0}")]
    Unavailable(String),
    /// The configuration is at fault.
    #[error("{0}")]
    Setting(String),
    #[error("{0} is corrupt")]
    Corrupt(String),
    #[error(
        "{what} has format {found}, and this mmsc knows formats up to {known}: use a newer mmsc"
    )]
    NewerFormat {
        what: String,
        found: u32,
        known: u32,
    },
}

impl StoreError {
    pub(crate) fn unavailable(
        action: impl std::fmt::Display,
        cause: impl std::fmt::Display,
    ) -> Self {
        Self::Unavailable(format!("cannot {action}: {cause}"))
    }
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;
