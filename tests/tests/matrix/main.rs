//! Tests too long for every change: other releases of Hadoop and Java, other hosts and engines, whole
//! comparisons, faults and upgrades.

mod compare;
mod engines;
mod faults;
mod kerberos;
mod metadata;
mod mixed;
mod noexec;
mod releases;
mod upgrade;
