//! Engines other than MapReduce, unmodified and with no setting of IBIS's in their jobs.

mod hbase;
mod hive;
mod spark;
mod tez;
