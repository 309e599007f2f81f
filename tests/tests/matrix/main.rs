//! Tests too long for every change: other releases of Hadoop and Java, other hosts and engines, whole
//! comparisons, faults, upgrades and separate Unix users.

mod compare;
mod engines;
mod faults;
mod kerberos;
mod metadata;
mod mixed;
mod noexec;
mod placement;
mod rebalance;
mod releases;
mod twins;
mod upgrade;
mod users;
