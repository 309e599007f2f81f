//! The daemon that schedules one node's disks.
