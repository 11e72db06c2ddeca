//! The OBUs that lanes must turn away. Each change makes a new version of the list.

pub(crate) mod rpc;
pub(crate) mod store;

/// Each cause is added and lifted by itself.
#[derive(Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub(crate) enum Cause {
    Staff,
    Cancelled,
    Suspended,
    Stolen,
    LowBalance,
    Overdue,
}

#[derive(Clone, Copy, sqlx::FromRow)]
pub(crate) struct Version {
    /// The time of the change in microseconds.
    pub(crate) version: i64,
    size: i64,
    changes: i64,
}

impl Version {
    /// A larger delta would be sorted anew for each of many pages.
    const MOST_CHANGES: i64 = 200_000;

    /// Whether a gateway that holds `self` is better served by changes than by the whole of `newer`.
    fn has_delta_to(self, newer: Self) -> bool {
        self.version <= newer.version && newer.changes - self.changes <= Self::MOST_CHANGES
    }
}
