//! Functions of other runtimes, which they call as a program starts.

use std::ffi::{c_char, c_int};

use crate::{
    jvm::{self, Arguments},
    next::interpose,
};

interpose! {
    // The whole of the `java` program, with this signature from Java 7 on.
    [JLI_Launch] fn(
        count: c_int, arguments: Arguments, tool_count: c_int, tool_arguments: Arguments,
        path_count: c_int, path: Arguments, version: *const c_char, short_version: *const c_char,
        program: *const c_char, launcher: *const c_char, is_tool: u8, wildcards: u8, windowed: u8,
        ergonomics: c_int
    ) -> c_int = |next| {
        // SAFETY: they are the launcher's own.
        let extended = (is_tool == 0).then(|| unsafe { jvm::with_agent((count, arguments), version) });
        let (count, arguments) = extended.flatten().unwrap_or((count, arguments));
        next(
            count, arguments, tool_count, tool_arguments, path_count, path, version, short_version,
            program, launcher, is_tool, wildcards, windowed, ergonomics,
        )
    };
}

/// AddressSanitizer otherwise refuses to start behind any preloaded library.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    c"verify_asan_link_order=0".as_ptr()
}
