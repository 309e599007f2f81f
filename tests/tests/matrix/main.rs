//! Tests too long for every change: other releases of Hadoop and Java, and other engines.

mod engines;
mod mixed;
mod releases;
