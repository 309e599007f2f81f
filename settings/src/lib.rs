//! Hadoop's site files, read as Hadoop reads them, and careful edits to them.
