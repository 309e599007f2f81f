//! A tenant's weight.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize, Serializer};

/// A tenant's claim on a contended disk, relative to the other tenants' there.
///
/// From 0.001 to 1,000,000, in steps of 0.001. JSON holds it as a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "f64")]
pub struct Weight(u32);

/// Text or a number that is no weight.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected a number from 0.001 to 1000000, such as 32 or 0.5")]
pub struct BadWeight;

impl Weight {
    /// The weight of a tenant that nobody has said anything about.
    pub const ONE: Self = Self(1000);

    /// The weight as a whole number of thousandths, never zero.
    pub fn thousandths(self) -> u32 {
        self.0
    }
}

impl From<Weight> for f64 {
    fn from(weight: Weight) -> Self {
        f64::from(weight.0) / 1000.0
    }
}

impl TryFrom<f64> for Weight {
    type Error = BadWeight;

    fn try_from(value: f64) -> Result<Self, BadWeight> {
        if (0.001..=1e6).contains(&value) {
            Ok(Self((value * 1000.0).round() as u32))
        } else {
            Err(BadWeight)
        }
    }
}

impl FromStr for Weight {
    type Err = BadWeight;

    fn from_str(text: &str) -> Result<Self, BadWeight> {
        let value: f64 = text.trim().parse().map_err(|_| BadWeight)?;
        value.try_into()
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f64::from(*self).fmt(f)
    }
}

impl Serialize for Weight {
    // Whole weights print as `32`, not `32.0`, so that scripts can compare them as text.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 % 1000 {
            0 if serializer.is_human_readable() => serializer.serialize_u32(self.0 / 1000),
            _ => serializer.serialize_f64((*self).into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_and_decimal_weights_survive_text_and_json() {
        for (text, thousandths) in [("32", 32_000), ("0.5", 500), ("0.001", 1)] {
            let weight: Weight = format!(" {text}\n").parse().unwrap();
            assert_eq!(weight.thousandths(), thousandths);
            assert_eq!(weight.to_string(), text);
            assert_eq!(serde_json::to_string(&weight).unwrap(), text);
            assert_eq!(serde_json::from_str::<Weight>(text).unwrap(), weight);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "0", "-1", "0.0001", "1e7", "NaN", "inf", "high", "1,5"] {
            assert_eq!(text.parse::<Weight>(), Err(BadWeight), "{text:?}");
        }
    }
}
