//! Modelled disks and jobs, driving the shipped scheduler.
