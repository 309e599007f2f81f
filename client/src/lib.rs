//! Streams to the node agent, which fail open.
