//! The JNI exports behind the Java shim.
