//! The arguments that say where the settings are.
