//! The cluster's table of running jobs and their weights.
