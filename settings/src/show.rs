//! Settings' values as text, for `ibis conf show`.

use std::{path::PathBuf, time::Duration};

use ibis_protocol::{
    AuthScope, BackgroundProfile, Mode, PolicyName, ShareOrder, SyncName, Tenant, Weight,
};

use crate::values::{GIB, KIB, MIB};

/// A value as text that reads back as the same value.
pub(crate) trait Show {
    fn show(&self) -> String;
}

macro_rules! show_as_displayed {
    ($($type:ty),+) => {$(
        impl Show for $type {
            fn show(&self) -> String {
                self.to_string()
            }
        }
    )+};
}

show_as_displayed!(
    bool,
    u32,
    String,
    AuthScope,
    BackgroundProfile,
    Mode,
    PolicyName,
    ShareOrder,
    SyncName,
    Tenant,
    Weight
);

impl Show for PathBuf {
    fn show(&self) -> String {
        self.display().to_string()
    }
}

impl<T: Show> Show for Vec<T> {
    fn show(&self) -> String {
        self.iter().map(Show::show).collect::<Vec<_>>().join(",")
    }
}

impl Show for Option<String> {
    fn show(&self) -> String {
        self.clone().unwrap_or_default()
    }
}

impl Show for Option<PathBuf> {
    fn show(&self) -> String {
        self.as_ref().map(Show::show).unwrap_or_default()
    }
}

impl Show for u64 {
    fn show(&self) -> String {
        show_size(*self)
    }
}

impl Show for Option<u64> {
    fn show(&self) -> String {
        self.map_or("auto".into(), show_size)
    }
}

impl Show for Duration {
    fn show(&self) -> String {
        let units = [(86_400, "d"), (3600, "h"), (60, "m")];
        in_largest_unit(self.as_secs().into(), units, "s")
    }
}

impl Show for Option<Duration> {
    fn show(&self) -> String {
        let units = [(1_000_000_000, "s"), (1_000_000, "ms"), (1000, "us")];
        self.map_or("auto".into(), |time| {
            in_largest_unit(time.as_nanos(), units, "ns")
        })
    }
}

pub(crate) fn show_size(bytes: u64) -> String {
    in_largest_unit(bytes.into(), [(GIB, "g"), (MIB, "m"), (KIB, "k")], "")
}

fn in_largest_unit(amount: u128, units: [(u64, &str); 3], smallest: &str) -> String {
    let exact = units
        .into_iter()
        .find(|(size, _)| amount.is_multiple_of(u128::from(*size)));
    let (size, name) = exact.unwrap_or((1, smallest));
    format!("{}{name}", amount / u128::from(size))
}
