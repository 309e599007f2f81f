//! Every scheduling decision, as pure state machines.
